// The chosen object: its class belief over time, and the sides that it was seen from.
const details = new Map(data.details.map((each) => [each.id, each]));
let chosenId = null;

function choose(id) {
  chosenId = id;
  drawChosen();
  return drawLabels();
}

// A link that chooses an object, and brings it into view on the map.
function objectButton({ id, pose: [x, y] }) {
  const onclick = async () => {
    const [[x0, x1], [y0, y1]] = [byId("map").layout.xaxis.range, byId("map").layout.yaxis.range];
    if (x < x0 || x > x1 || y < y0 || y > y1) {
      const [w, h] = [(x1 - x0) / 2, (y1 - y0) / 2];
      await Plotly.relayout("map", { "xaxis.range": [x - w, x + w], "yaxis.range": [y - h, y + h] });
    }
    await choose(id);
    byId("atlas").scrollIntoView({ block: "center" });
  };
  return element("button", [shortened(id)], { className: "object", title: id, onclick });
}

function factsOf(object, detail) {
  const [x, y] = object.pose.map((value) => value.toFixed(2));
  return [
    object.placed ? `It is at (${x}, ${y}), within about ${object.within}\u00a0m.` : "Its distance is not yet known.",
    object.existence < 1 && `It is ${percent(object.existence)} likely to be real.`,
    object.moving > 0.5 && `It is ${percent(object.moving)} likely to be moving.`,
    detail?.nearest && `It was seen from as near as ${detail.nearest}\u00a0m.`,
  ].filter(Boolean).join(" ");
}

function drawChosen() {
  const object = moment().objects.find((o) => o.id === chosenId);
  const detail = details.get(chosenId);
  byId("chosen").textContent = chosenId === null ? "" : [chosenId, object && likely(object).join(", ")].filter(Boolean).join(": ");
  byId("facts").textContent = object ? factsOf(object, detail) : "It is not on the map at this time.";
  drawClassHistory(detail?.history ?? []);
  drawSides(detail?.sides);
}

function drawClassHistory(history) {
  const peaks = new Map();
  for (const [c, p] of history.flatMap(([, top]) => top)) peaks.set(c, Math.max(peaks.get(c) ?? 0, p));
  const classes = [...peaks].filter(([, p]) => p >= 0.02).sort((a, b) => b[1] - a[1]).slice(0, 4);
  // The last point is the end of the run. If nothing changed by then, it would only squeeze the rest.
  const [before, end] = history.slice(-2).map(([, top]) => top[0] ?? [0, 0]);
  const isFlat = end && before[0] === end[0] && Math.abs(before[1] - end[1]) < 0.02;
  const shown = isFlat && history.length > 2 ? history.slice(0, -1) : history;
  Plotly.react("beliefs", classes.map(([c]) => ({
    x: shown.map(([stamp]) => stamp - start), y: shown.map(([, top]) => new Map(top).get(c) ?? 0),
    name: plain(className(c)), mode: "lines+markers", marker: { size: 4 }, line: { color: colourOf(c), shape: "hv" },
  })), {
    title: title("Class belief over time"), hovermode: "x unified", showlegend: true,
    xaxis: { title: { text: "time (s)", standoff: 4 } }, yaxis: { range: [-0.03, 1.03], zeroline: false, tickformat: ".0%" },
    // More than two classes may take a second row of the legend.
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" }, margin: { l: 42, r: 6, t: classes.length > 2 ? 80 : 58, b: 36 },
  }, PLOT);
}

function drawSides(seconds) {
  const step = 360 / (seconds?.length ?? 1);
  // By the square root, a sector's area is its time.
  Plotly.react("sides", [{
    type: "barpolar", r: seconds?.map(Math.sqrt) ?? [], theta: seconds?.map((_, i) => i * step) ?? [], width: step,
    hovertext: seconds?.map((each) => `${each} s`), hoverinfo: "text", marker: { color: data.style.bound },
  }], {
    title: title(seconds ? "The sides that it was seen from" : "Its views were not recorded"),
    polar: {
      radialaxis: { visible: false },
      angularaxis: { tickvals: [0, 90, 180, 270], ticktext: ["+x", "+y", "-x", "-y"] },
    },
    margin: { l: 30, r: 30, t: 58, b: 24 },
  }, PLOT);
}
