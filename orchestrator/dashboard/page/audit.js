// An audit: the conclusions, one node's later period, and the scores.

const audit = JSON.parse(find("#data").textContent);
const MODELS = Object.keys(audit.overall);
const course = new LineChart(find("#course .chart"));

const percent = (share) => (share == null ? "" : `${(100 * share).toFixed(0)}%`);
const thousandths = (value) => (value == null ? "" : value.toFixed(3));
const MEASURES = [
  ["Samples", "samples", whole], ["RMSE", "rmse", digits], ["MAE", "mae", digits], ["Bias", "bias", (v) => digits(v, 3)],
  ["r²", "r2", thousandths], ["Slope", "slope", thousandths], ["Intercept", "intercept", (v) => digits(v, 3)],
  ["NRMSE", "nrmse", percent], ["Coverage", "coverage", percent],
];

const chosenNode = () => audit.nodes[find("#node").selectedIndex];
const modelColour = (model) => colour([0, 2, 3][MODELS.indexOf(model)]);

function timeOf(round) {
  const share = (round - audit.learned_rounds - 1) / Math.max(audit.scored_rounds - 1, 1);
  return audit.times[Math.round(Math.min(Math.max(share, 0), 1) * (audit.times.length - 1))].replace("T", " ");
}

function drawScatter(node, model) {
  const canvas = find("#scatter canvas");
  const { pen, width, height } = prepare(canvas);
  const points = node.reference.map((at, i) => [at, node.predictions[model][i]]).filter(([, y]) => y != null);
  const [low, high] = valueRange(points.flat(), { tame: true });
  const box = { left: MARGIN.left, right: width - MARGIN.right, top: MARGIN.top, bottom: height - MARGIN.bottom };
  const [x, y] = [axis(low, high, box.left, box.right), axis(low, high, box.bottom, box.top)];
  const place = ([across, up]) => [x.pixel(across), y.pixel(up)];
  const ticks = x.ticks(6, 0);
  strokeLines(pen, ticks.flatMap((v) => [[[v, low], [v, high]], [[low, v], [high, v]]]).map((ends) => ends.map(place)), shade("--line"));
  pen.fillStyle = shade("--soft");
  pen.textAlign = "center";
  for (const v of ticks) pen.fillText(digits(v, 7), x.pixel(v), box.bottom + 16);
  pen.fillText("reference", (box.left + box.right) / 2, box.bottom + 31);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText("prediction", -(box.top + box.bottom) / 2, 10);
  pen.restore();
  pen.textAlign = "right";
  for (const v of ticks) pen.fillText(digits(v, 7), box.left - 8, y.pixel(v) + 4, box.left - 22);

  pen.save();
  pen.beginPath();
  pen.rect(box.left, box.top, box.right - box.left, box.bottom - box.top);
  pen.clip();
  pen.globalAlpha = 0.5;
  for (const point of points) dot(pen, place(point), points.length > 300 ? 1.7 : 2.5, modelColour(model));
  pen.globalAlpha = 1;
  const line = (slope, intercept) => [[low, high].map((v) => place([v, slope * v + intercept]))];
  const scores = audit.scores.find((row) => row.node === node.id && row.model === model);
  strokeLines(pen, line(1, 0), shade("--soft"), 1, [6, 4]);
  if (scores.slope != null) strokeLines(pen, line(scores.slope, scores.intercept), shade("--ink"), 1.5);
  pen.restore();

  canvas.dataset.points = points.length;
  const outside = points.filter((point) => point.some((v) => v < low || v > high)).length;
  setText(find("#scatter .key"), [
    points.length ? "The dashed line is perfect agreement." : "This model has no prediction for this node.",
    scores.slope == null ? "" : `The solid one is the fit, with a slope of ${thousandths(scores.slope)}.`,
    outside ? `Wild points off the chart: ${whole(outside)}.` : "",
  ].join(" "));
}

function drawCourse(node, model) {
  const x = node.round;
  const band = { label: "interval", stroke: modelColour(model), x, y: node.high, floor: node.low };
  const lines = [
    ...(model === MODELS[0] && node.high.some((value) => value != null) ? [band] : []),
    { label: model, stroke: modelColour(model), width: 1.1, x, y: node.predictions[model] },
    { label: "reference", stroke: colour(1), dots: x.length > 300 ? 1.3 : 2.5, x, y: node.reference },
  ];
  const [first, last] = [audit.learned_rounds + 1, audit.learned_rounds + audit.scored_rounds];
  course.show(lines, { first, last, format: (v) => digits(v, 6), tame: true, timeOf: audit.times.length ? timeOf : null });
  setText(find("#course .note"), `${node.every > 1 ? `One sample in ${whole(node.every)} is shown. ` : ""}Drag to zoom, and double-click to see all.`);
}

function scoreRows(title, rows) {
  const best = Math.min(...rows.map(({ rmse }) => rmse ?? Infinity));
  return rows.map((row, i) => element("tr", i ? "" : "first",
    element("td", "", i ? "" : title),
    element("td", "", row.model),
    ...MEASURES.map(([, key, format]) => element("td", key === "rmse" && row.rmse === best ? "number best" : "number", format(row[key])))));
}

function drawScores() {
  const head = element("tr", "", element("th", "", "Node"), element("th", "", "Model"), ...MEASURES.map(([title]) => element("th", "number", title)));
  const together = scoreRows(element("em", "", "All nodes"), MODELS.map((model) => ({ model, ...audit.overall[model] })));
  const own = audit.nodes.flatMap(({ id }) => scoreRows(id, audit.scores.filter((row) => row.node === id)));
  const more = audit.nodes.length < audit.scored_nodes ? `The ${audit.nodes.length} nodes with the largest errors; scores.csv has all.` : "";
  find("#nodes").append(element("caption", "key", more), element("thead", "", head), element("tbody", "", ...(audit.scored_nodes > 1 ? together : []), ...own));
}

function draw() {
  drawScatter(chosenNode(), find("#model").value);
  drawCourse(chosenNode(), find("#model").value);
}

document.title = `${audit.name} · difflms audit`;
setText(find("#name"), audit.name);
const sentence = (text) => `${text.startsWith("difflms") ? text : text[0].toUpperCase() + text.slice(1)}.`;
find("#conclusions").className = audit.winner === MODELS[0] ? "" : "beaten";
find("#conclusions").append(...audit.conclusions.map((text) => element("li", "", sentence(text))));
fillTerms(find("#figures"), [
  ...MODELS.map((model) => [`RMSE, ${model}`, digits(audit.overall[model].rmse)]),
  ["Coverage", percent(audit.overall.difflms.coverage)],
  ["Samples", whole(audit.overall.difflms.samples)],
].filter(([, value]) => value));
setText(find("#method"), `Each model learned to predict "${audit.output}" from the first ${whole(audit.learned_rounds)} rounds. It then answered the last ${whole(audit.scored_rounds)}, and learned nothing from them.`);
find("#node").append(...audit.nodes.map(({ id }) => new Option(id)));
find("#model").append(...MODELS.map((model) => new Option(model)));
find("#node").onchange = find("#model").onchange = draw;
addEventListener("resize", draw);
drawScores();
draw();
