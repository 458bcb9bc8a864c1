// The nodes and their links, coloured by cluster or by the groups that the nodes have found.

const ALONE = "#888888";

// The groups of several nodes, which are those that get a colour.
function colouredGroups({ network, status }) {
  if (!network.learned) return network.clusters;
  const sizes = new Map();
  for (const { group } of status.nodes) sizes.set(group, (sizes.get(group) ?? 0) + 1);
  return [...sizes.keys()].filter((name) => name != null && sizes.get(name) > 1);
}

// Nodes on one spot, such as those of one anchor, go on a small circle around it.
function spread(points, radius) {
  const spots = new Map();
  for (const point of points) spots.set(point.join(), [...(spots.get(point.join()) ?? []).slice(-63), point]);
  return points.map((point) => {
    const all = spots.get(point.join());
    const turn = (2 * Math.PI * all.indexOf(point)) / all.length;
    const reach = all.length > 1 ? radius * (1.4 + Math.sqrt(all.length) / 3) : 0;
    return [point[0] + reach * Math.sin(turn), point[1] - reach * Math.cos(turn)];
  });
}

function drawTopology({ network, status }) {
  const canvas = find("#topology canvas");
  const byId = new Map(status.nodes.map((node) => [node.id, node]));
  const reports = network.nodes.map(({ id }) => byId.get(id) ?? {});
  const signature = JSON.stringify([
    network.name, status.network_revision, canvas.clientWidth, shade("--ink"),
    reports.map((r) => [r.state, r.silent, r.group, r.distrusted, r.suspect, r.stale]),
  ]);
  if (canvas.drawn === signature && canvas.network === network) return;
  Object.assign(canvas, { drawn: signature, network });
  const view = surface(canvas, frameOf(network.nodes.map((node) => node.position), 1.1));
  const { pen } = view;
  const radius = reports.length > 300 ? 2 : reports.length > 40 ? 3.5 : 6;
  const points = spread(network.nodes.map((node) => view.place(node.position)), radius);
  const names = colouredGroups({ network, status });
  const places = new Map(names.map((name, i) => [name, i]));
  const group = network.nodes.map((node, k) => places.get(network.learned ? reports[k].group : node.cluster));
  const either = (a, b, test) => test(reports[a], network.nodes[b].id) || test(reports[b], network.nodes[a].id);
  const links = new Map([["between", []], ["distrusted", []]]);
  for (const [a, b] of network.edges) {
    let kind = group[a] != null && group[a] === group[b] ? group[a] : "between";
    if (either(a, b, (node, other) => node.distrusted?.includes(other))) kind = "distrusted";
    if (either(a, b, (node, other) => node.state === "lost" || node.silent?.includes(other))) kind = "down";
    if (!links.has(kind)) links.set(kind, []);
    links.get(kind).push([points[a], points[b]]);
  }
  for (const [kind, segments] of links) {
    if (kind === "down") strokeLines(pen, segments, shade("--bad"), 1.5, [3, 3]);
    else if (kind === "distrusted") strokeLines(pen, segments, "#888b", 1, [1, 4]);
    else if (kind === "between") strokeLines(pen, segments, "#8885");
    else strokeLines(pen, segments, `${colour(kind)}99`, network.learned ? 2 : 1);
  }
  points.forEach(([x, y], k) => {
    const { state, suspect, stale } = reports[k];
    if (state === "lost") {
      strokeLines(pen, [[[x - 7, y - 7], [x + 7, y + 7]], [[x - 7, y + 7], [x + 7, y - 7]]], shade("--bad"), 3);
      return;
    }
    if (suspect) {
      dot(pen, [x, y], radius + 5, shade("--bad"));
      dot(pen, [x, y], radius + 2.5, shade("--card"));
    }
    dot(pen, [x, y], radius, group[k] == null ? ALONE : colour(group[k]));
    if (state === "waiting" || stale) dot(pen, [x, y], radius - 1.5, shade("--card"));
  });
  const labelled = network.nodes.map((node, k) => [node.id, points[k]]);
  writeLabels(view, labelled.filter((_, k) => points.length <= 40 || reports[k].state === "lost" || reports[k].suspect).slice(0, 60));
  canvas.onpointermove = ({ offsetX, offsetY }) => {
    canvas.title = labelled.find(([, [x, y]]) => Math.hypot(x - offsetX, y - offsetY) < 8)?.[0] ?? "";
  };
  Object.assign(canvas.dataset, { linksDown: links.get("down")?.length ?? 0, linksDistrusted: links.get("distrusted").length });
  const remarks = [
    [network.learned && group.includes(undefined), "grey: in no group"],
    [links.get("distrusted").length, "┈ distrusted link"],
    [reports.some((report) => report.suspect), "◎ suspect"],
    [reports.some((report) => report.stale), "○ stale"],
    [links.has("down"), "✕ lost node, ┄ link down"],
  ];
  find("#topology .key").replaceChildren(
    ...names.slice(0, 16).map((name, i) => element("span", "", swatch(i), network.learned ? `group of ${name}` : name)),
    ...remarks.filter(([applies]) => applies).map(([, text]) => element("span", "", text)));
}
