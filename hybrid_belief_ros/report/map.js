// The map. Its labels are laid out anew whenever the view changes, so that they never overlap.
const MOST_LABELS = 60;
const LABEL_FONT = { family: "sans-serif", size: 12, color: "#222" };
// Coordinates are written in full, since a surveyed map's may be UTM.
const AXIS = { zeroline: false, exponentformat: "none", automargin: true };
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: "12px sans-serif" });

function ellipse({ pose, axes: [a, b] }) {
  return Array.from({ length: 21 }, (_, i) => (i * Math.PI) / 10).map((t) =>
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

function dots(objects, marker, properties) {
  const [x, y] = [0, 1].map((k) => objects.map((o) => o.pose[k]));
  const hovertext = objects.map((o) => [o.id, ...likely(o)].map(plain).join("<br>"));
  const customdata = objects.map((o) => o.id);
  return { x, y, marker, hovertext, customdata, mode: "markers", hoverinfo: "text", ...properties };
}

// The range of x or y that takes in the final path and map. The odometry may wander out of it.
function extent(k) {
  const values = [...last.path[k].filter((value) => value !== null), ...last.objects.filter((o) => o.placed && isReal(o)).map((o) => o.pose[k])];
  const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), values[0] ?? 0));
  const margin = 0.08 * (high - low) || 1;
  return [low - margin, high + margin];
}

function classTraces(c, objects, size, isFirst) {
  const color = colourOf(c);
  const length = (extent(0)[1] - extent(0)[0]) / 25;
  const arrow = ({ pose: [x, y, yaw] }) => [[x, y], [x + length * Math.cos(yaw), y + length * Math.sin(yaw)]];
  const fill = objects.map((o) => (confidence(o) < CONFIDENT ? "#fff" : color));
  return [
    // In a large map the ellipses would hide the path, so they wait for a click on the legend.
    lines(objects.map(ellipse), {
      line: { color, width: 1 }, opacity: 0.45, visible: size > 5 || "legendonly",
      name: "95% ellipses", legendgroup: "ellipses", showlegend: isFirst,
    }),
    lines(objects.filter((o) => o.box).map(corners), { line: { color, width: 1 }, opacity: 0.6 }),
    lines(objects.filter((o) => o.heading).map(arrow), { line: { color, width: 2 } }),
    dots(objects, { color: fill, symbol: objects.map((o) => (o.moving > 0.5 ? "triangle-up" : "circle")), size, line: { color, width: size / 6 } }, { showlegend: false }),
  ];
}

function journeyTraces({ stamp, path: [x, y], links }) {
  const until = data.odometry[0].filter((each) => each <= stamp).length;
  const [, odometryX, odometryY] = data.odometry.map((values) => values.slice(0, until));
  const loops = data.loops.filter((loop) => loop.stamp <= stamp);
  const path = (name, [x, y], line) => ({ x, y, name, line, mode: "lines", hoverinfo: "skip" });
  return [
    data.truePath && path("true path", data.truePath, { color: "#ddd", width: 5 }),
    until && path("odometry", [odometryX, odometryY], { color: "#b08968", width: 1, dash: "dash" }),
    path("path", [x, y], { color: "#444", width: 1.2 }),
    links.length && lines(links, { name: "may be the same", showlegend: true, line: { color: data.style.open, width: 1, dash: "dot" } }),
    loops.length && {
      x: loops.map((o) => o.from[0]), y: loops.map((o) => o.from[1]), name: "loop closure",
      hovertext: loops.map((o) => plain(`found ${o.id} again at ${(o.stamp - start).toFixed(0)} s`)),
      mode: "markers", hoverinfo: "text", marker: { color: "#00795a", symbol: "diamond-open", size: 9, line: { width: 2 } },
    },
    { x: x.slice(-1), y: y.slice(-1), name: "robot", mode: "markers", hoverinfo: "name", marker: { color: "#000", size: 10, symbol: "square" } },
  ].filter(Boolean);
}

async function drawMap() {
  const [real, ghosts] = [true, false].map((wanted) => moment().objects.filter((o) => isReal(o) === wanted));
  const size = real.length > 300 ? 5 : real.length > 40 ? 8 : 11;
  const classes = [...new Set(real.map(topClass))];
  await Plotly.react("map", [
    ...journeyTraces(moment()),
    ...(ghosts.length ? [dots(ghosts, { color: "#bbb", symbol: "x", size: size * 0.7 }, { name: "probably not real" })] : []),
    ...classes.flatMap((c, n) => classTraces(c, real.filter((o) => topClass(o) === c), size, n === 0)),
  ], {
    xaxis: { title: { text: "x (m)" }, range: extent(0), ...AXIS },
    yaxis: { title: { text: "y (m)" }, range: extent(1), ...AXIS, scaleanchor: "x" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" }, showlegend: true,
    margin: { l: 55, r: 10, t: 30, b: 45 }, uirevision: "kept", hovermode: "closest", dragmode: "pan",
  }, {
    responsive: true, displaylogo: false, scrollZoom: true,
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  });
  await drawLabels();
}

// Each label takes the first free place round its object. One that finds none is left out.
function layOutLabels(objects, width, height, toPixels) {
  const inView = objects.map((object) => ({ object, at: toPixels(object.pose) }))
    .filter(({ at: [x, y] }) => x > 0 && x < width && y > 0 && y < height);
  // In a crowd the labels may hide dots, or there would be no room for any.
  const taken = inView.length > 4 * MOST_LABELS ? [] : inView.map(({ at }) => [...at, 5, 5]);
  // Where only some can be named, they are spread over the map. If all are of one class, more than
  // a few labels would only hide it.
  const isOneClass = countByClass(inView.map(({ object }) => object)).size === 1;
  const gap = inView.length <= MOST_LABELS ? 1 : isOneClass ? 110 : 18;
  const labels = [];
  for (const { object, at: [x, y] } of inView) {
    const name = shortened(object.top.length ? className(topClass(object)) : object.id);
    const text = name + (object.top.length ? ` ${percent(confidence(object))}` : "") + (object.moving > 0.5 ? ", moving" : "");
    const [w, h] = [ruler.measureText(text).width / 2 + 3, 10];
    const places = [8, 22, 42].slice(0, gap > 1 ? 1 : 3).flatMap((d) =>
      [[0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]].map(([a, b]) => [a * (w + d), b * (h + d)]));
    const place = places.find(([dx, dy]) =>
      x + dx > w && x + dx < width - w && y + dy > h && y + dy < height - h &&
      taken.every(([ox, oy, ow, oh]) => Math.abs(x + dx - ox) >= w + ow || Math.abs(y + dy - oy) >= h + oh),
    ) ?? (object.id === chosenId && places[0]);
    if (place) {
      taken.push([x + place[0], y + place[1], w + gap, h + gap]);
      if (labels.push({ object, text, place }) === MOST_LABELS) break;
    }
  }
  return labels;
}

function drawLabels() {
  const map = byId("map");
  const { width, height } = map.querySelector(".nsewdrag").getBoundingClientRect();
  const [[x0, x1], [y0, y1]] = [map.layout.xaxis.range, map.layout.yaxis.range];
  const toPixels = ([x, y]) => [(width * (x - x0)) / (x1 - x0), (height * (y - y0)) / (y1 - y0)];
  // The chosen object is named first, and then those of the rarest classes.
  const objects = moment().objects.filter((o) => isReal(o) || o.id === chosenId);
  const counts = countByClass(objects);
  const rank = (o) => (o.id === chosenId ? 0 : counts.get(topClass(o)));
  const labels = layOutLabels(objects.sort((a, b) => rank(a) - rank(b)), width, height, toPixels);
  const annotations = labels.map(({ object, text, place: [dx, dy] }) => ({
    x: object.pose[0], y: object.pose[1], ax: dx, ay: -dy, text: plain(text), name: object.id,
    font: LABEL_FONT, bgcolor: object.id === chosenId ? "#ffe9a8" : "rgba(255,255,255,0.85)", borderpad: 0,
    arrowhead: 0, arrowwidth: 1, arrowcolor: colourOf(topClass(object)), captureevents: true,
  }));
  return Plotly.relayout(map, { annotations });
}

function countByClass(objects) {
  const counts = new Map();
  for (const c of objects.map(topClass)) counts.set(c, (counts.get(c) ?? 0) + 1);
  return counts;
}

function listenToMap() {
  const map = byId("map");
  map.on("plotly_relayout", (change) => "annotations" in change || drawLabels());
  map.on("plotly_click", ({ points: [{ customdata }] }) => customdata === undefined || choose(customdata));
  map.on("plotly_clickannotation", ({ annotation }) => choose(annotation.name));
}
