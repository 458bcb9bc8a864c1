// Building blocks. Users' text only ever enters the page through `textContent`.
"use strict";

const COLOURS = [
  "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#b8a800", "#7b52ab",
  "#8c564b", "#17becf", "#6b8e23", "#e0457b", "#4d6a8a", "#c08552", "#2f7f6f", "#9a9a9a",
];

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
const decibels = (value) => (value == null ? "" : value.toFixed(1));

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

// What is off the screen is not drawn until it comes into view.
function inView(target) {
  const box = target.getBoundingClientRect();
  return box.bottom > 0 && box.top < innerHeight;
}
