// Building blocks. Users' text only ever enters the page through `textContent`.
"use strict";

const COLOURS = "@COLOURS@".split(" ");
const colour = (index) => COLOURS[Math.max(index, 0) % COLOURS.length];
const find = (selector) => document.querySelector(selector);
const shade = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);

function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

function swatch(index) {
  const dot = element("span", "swatch");
  dot.style.background = colour(index);
  return dot;
}

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const whole = (value) => (value == null ? "" : WHOLE.format(value));
const digits = (value, count = 4) => (value == null ? "" : String(Number(value.toPrecision(count))));
const THREE = new Intl.NumberFormat("en", { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
const three = (value) => (value == null ? "" : THREE.format(value));
const decibels = (value) => (value == null ? "" : value.toFixed(1));
const words = (text) => text ?? "";
// In the reader's zone, as 2026-03-01 14:05:09.
const moment = (time) => new Date(time).toLocaleString("sv-SE");

function ago(seconds) {
  if (seconds == null) return "";
  const [unit, length] = [["d", 86400], ["h", 3600], ["min", 60]].find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${whole(seconds / length)} ${unit} ago`;
}

// Rebuilds `target` only when `content` has changed, which keeps an open page cheap.
function refill(target, content, build) {
  const key = JSON.stringify(content);
  if (target.filledWith === key) return;
  target.filledWith = key;
  target.replaceChildren(...build(content));
}

function fillTerms(list, pairs) {
  refill(list, pairs, () => pairs.map(([term, value]) =>
    element("div", "", element("dt", "", term), element("dd", "", value))));
}
