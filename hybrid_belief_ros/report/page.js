"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const trueClasses = new Map(data.trueClasses);
const start = data.series[0][0];
const last = data.moments.at(-1);
const MOST_LABELS = 40;
const SURE = 0.9;
const isReal = (object) => object.existence >= data.style.real;
const everAny = (test) => data.moments.some((moment) => moment.objects.some(test));
// Columns that would say the same for every object are left out.
const COLUMNS = [
  ["z (m)", (o) => o.z !== null, (o) => o.z?.toFixed(2) ?? ""],
  ["Real", (o) => o.existence < 1, (o) => percent(o.existence)],
  ["Moves", (o) => o.moving > 0, (o) => percent(o.moving)],
].filter(([, differs]) => everAny(differs));
const CONFIG = {
  responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "pentagon", "star", "cross", "x"];

// Plotly reads a few HTML tags in labels, so these are escaped. The DOM only ever gets text nodes.
const plain = (text) => text.replace(/[&<>]/g, (c) => `&#${c.charCodeAt(0)};`);
const percent = (p) => (p > 0.99 ? ">99%" : p < 0.01 ? "<1%" : `${Math.round(100 * p)}%`);
const named = ([c, p]) => `${data.classes[c]} ${percent(p)}`;
const title = (text) => ({ text, x: 0.01, y: 1, yanchor: "top", pad: { t: 10 }, font: { size: 15 } });
const topClass = (object) => (object.top.length ? object.top[0][0] : -1);

function element(tag, children, properties = {}) {
  const result = Object.assign(document.createElement(tag), properties);
  result.append(...children);
  return result;
}

const row = (cells, tag = "td") => element("tr", cells.map((cell) => element(tag, [cell])));

function outline({ pose, axes: [a, b] }) {
  return Array.from({ length: 33 }, (_, i) => (i * Math.PI) / 16).map((t) =>
    [0, 1].map((k) => pose[k] + a[k] * Math.cos(t) + b[k] * Math.sin(t)));
}

function corners({ pose: [x, y], box: [length, width, , yaw] }) {
  const [c, s] = [Math.cos(yaw) / 2, Math.sin(yaw) / 2];
  return [[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]].map(([a, b]) =>
    [x + a * length * c - b * width * s, y + a * length * s + b * width * c]);
}

function lines(shapes, properties) {
  const axis = (k) => shapes.flatMap((shape) => [...shape.map((point) => point[k]), null]);
  return { x: axis(0), y: axis(1), mode: "lines", hoverinfo: "skip", showlegend: false, ...properties };
}

function extent(k) {
  const values = [...last.path[k], ...last.objects.filter((o) => o.placed && isReal(o)).map((o) => o.pose[k])];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = 0.08 * (high - low) + (high - low > 1 && high - low < 6 ? 0.1 : 1);
  return [low - margin, high + margin];
}

function classTraces(c, objects, labelled) {
  const color = data.colours[c] ?? data.style.neutral;
  const arrow = ({ pose: [x, y, yaw] }) => [[x, y], [x + 0.5 * Math.cos(yaw), y + 0.5 * Math.sin(yaw)]];
  const symbol = SYMBOLS[Math.floor(Math.max(c, 0) / 10) % SYMBOLS.length];
  const legendgroup = String(c);
  const name = plain(data.classes[c] ?? "object");
  return [
    { x: [null], y: [null], name, legendgroup, mode: "markers", marker: { color, symbol, size: 11 } },
    lines(objects.map(outline), { line: { color, width: 1 }, opacity: 0.55, legendgroup }),
    lines(objects.filter((o) => o.box).map(corners), { line: { color, width: 1.5 }, legendgroup }),
    lines(objects.filter((o) => o.heading).map(arrow), { line: { color, width: 2 }, legendgroup }),
    {
      x: objects.map((o) => o.pose[0]), y: objects.map((o) => o.pose[1]), legendgroup, showlegend: false,
      mode: labelled ? "markers+text" : "markers", textposition: "top center",
      text: objects.map((o) => plain(o.id)), hoverinfo: "text",
      hovertext: objects.map((o) => [o.id, ...o.top.map(named)].map(plain).join("<br>")),
      marker: {
        color: objects.map((o) => ((o.top[0]?.[1] ?? 1) < SURE ? "#fff" : color)),
        size: labelled ? 12 : 8, line: { color, width: 2 }, symbol,
      },
    },
  ];
}

function points(objects, name, marker) {
  const [x, y] = [0, 1].map((k) => objects.map((o) => o.pose[k]));
  const hovertext = objects.map((o) => plain(`${o.id}: real ${percent(o.existence)}`));
  return objects.length ? [{ x, y, name, marker, mode: "markers", hoverinfo: "text", hovertext }] : [];
}

function drawMap({ path: [x, y], objects: all, links, loops }) {
  const objects = all.filter(isReal);
  const open = { name: "may be the same", showlegend: true, line: { color: data.style.open, dash: "dot" } };
  const classes = [...new Set(objects.map(topClass))].sort((a, b) => a - b);
  const truth = data.truePath && { x: data.truePath[0], y: data.truePath[1], name: "true path" };
  Plotly.react("map", [
    ...(truth ? [{ ...truth, mode: "lines", hoverinfo: "skip", line: { color: "#ccc", width: 3 } }] : []),
    { x, y, name: "path", mode: "lines", hoverinfo: "skip", line: { color: "#555", width: 1 } },
    { x: x.slice(-1), y: y.slice(-1), name: "robot", mode: "markers", marker: { color: "#000", size: 9 } },
    ...points(all.filter((o) => !isReal(o)), "probably not real", { color: "#bbb", symbol: "x", size: 6 }),
    ...(links.length ? [lines(links.map(([ends]) => ends), open)] : []),
    ...points(all.filter((o) => loops.includes(o.id)), "closed a loop",
      { color: "#222", symbol: "circle-open", size: 22 }),
    ...classes.flatMap((c) =>
      classTraces(c, objects.filter((o) => topClass(o) === c), objects.length <= MOST_LABELS)),
  ], {
    title: title(`Map, with 95% ellipses. Hollow is under ${percent(SURE)} sure.`),
    xaxis: { title: { text: "x (m)" }, range: extent(0), zeroline: false },
    yaxis: { title: { text: "y (m)" }, range: extent(1), zeroline: false, scaleanchor: "x" },
    margin: { l: 50, r: 10, t: 40, b: 45 }, uirevision: "kept", hovermode: "closest",
  }, CONFIG);
}

function drawSeries(id, text, lower, upper, color, naive) {
  const x = data.series[0].map((stamp) => stamp - start);
  const line = { color, width: 2 };
  Plotly.newPlot(id, [
    { x, y: naive, name: "naive pruning", mode: "lines", line: { color: data.style.naive, dash: "dot" } },
    { x, y: lower, name: "lower bound", mode: "lines", line, showlegend: false },
    { x, y: upper, name: "bounds", mode: "lines", line, fill: "tonexty" },
  ], {
    title: title(text), hovermode: "x unified",
    xaxis: { title: { text: "time (s)" } }, yaxis: { range: [-0.03, 1.03], zeroline: false },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    margin: { l: 40, r: 10, t: 62, b: 45 },
  }, CONFIG);
}

function objectRow(object) {
  const { id, pose, axes, heading, placed, top } = object;
  const parts = top.map(([c, p]) => element("span", [], { style: `width:${100 * p}%;background:${data.colours[c]}` }));
  const truth = trueClasses.get(id) ?? "";
  const wrong = truth && top.length && truth !== data.classes[top[0][0]];
  const spread = Math.max(...axes.map((axis) => Math.hypot(...axis)));
  return row([
    id, element("span", parts, { className: "bar" }),
    top.filter(([, p], i) => !i || p >= 0.01).map(named).join(", "),
    pose[0].toFixed(2), pose[1].toFixed(2), spread.toFixed(2) + (placed ? "" : " (no depth yet)"),
    heading ? `${Math.round((pose[2] * 180) / Math.PI)}°` : "unknown",
    ...COLUMNS.map(([, , cell]) => cell(object)),
    ...(trueClasses.size ? [element("span", [wrong ? `${truth} ✗` : truth], { className: wrong ? "wrong" : "" })] : []),
  ]);
}

function show() {
  const moment = data.moments[byId("time").value];
  const t = moment.stamp - start;
  byId("status").textContent =
    [`${t.toFixed(1)} s`, `${moment.objects.filter(isReal).length} objects`, ...moment.status].join(" · ");
  drawMap(moment);
  const cursor = { type: "line", x0: t, x1: t, yref: "paper", y0: 0, y1: 1, line: { color: "#222", width: 1 } };
  for (const id of ["best", "pruned"]) Plotly.relayout(id, { shapes: [cursor] });
  byId("objects").tBodies[0].replaceChildren(
    ...[true, false].flatMap((real) => moment.objects.filter((o) => isReal(o) === real)).map(objectRow));
}

document.title = byId("title").textContent = data.title;
byId("errors").append(...data.errors.map((line) => element("li", [line])));
const { ok, findings } = data.health;
byId("health").className = !ok ? "spoilt" : findings.length ? "findings" : "";
byId("verdict").textContent = !ok
  ? "Do not trust this map."
  : findings.length ? "The map seems sound, but there is something to mend." : "Nothing seems amiss.";
byId("notes").append(...findings.map((each) => element("li", [element("code", [each.code]), `: ${each.message}`])));
byId("parameters").append(...data.parameters.map((pair) => row(pair)));
const headings = ["Id", "Belief", "Classes", "x (m)", "y (m)", "95% within (m)", "Heading", ...COLUMNS.map(([name]) => name)];
byId("objects").tHead.append(row(trueClasses.size ? [...headings, "Truth"] : headings, "th"));
const [, lower, upper, naive, prunedLower, prunedUpper] = data.series;
drawSeries("best", "Probability of the best hypothesis", lower, upper, data.style.bound, naive);
drawSeries("pruned", "Pruned mass", prunedLower, prunedUpper, data.style.pruned, naive.map(() => 0));
byId("time").max = data.moments.length - 1;
byId("time").value = data.moments.length - 1;
byId("time").addEventListener("input", show);
show();
