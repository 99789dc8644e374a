// The page's text and tables, in the order of its four questions.
const MOST_ROWS = 200;
const MOST_DOUBTS = 8;
const trueClasses = new Map(data.trueClasses);
const everAny = (test) => data.moments.some(({ objects }) => objects.some(test));
// Columns that would say the same for every object are left out.
const COLUMNS = [
  ["z (m)", (o) => o.z !== null, (o) => o.z?.toFixed(2) ?? ""],
  ["Heading", (o) => o.heading, (o) => (o.heading ? `${Math.round((o.pose[2] * 180) / Math.PI)}°` : "")],
  ["Real", (o) => o.existence < 1, (o) => percent(o.existence)],
  ["Moves", (o) => o.moving > 0, (o) => percent(o.moving)],
  ["Truth", (o) => trueClasses.has(o.id), truthCell],
].filter(([, differs]) => everAny(differs));

function showHealth() {
  const { ok, findings } = data.health;
  byId("health").className = !ok ? "spoilt" : findings.length ? "findings" : "";
  byId("verdict").textContent = !ok
    ? "No. Do not trust this map."
    : findings.length ? "The map seems sound, but there is something to mend." : "Nothing seems amiss.";
  // A finding's first sentence says what was seen, and the rest what to do about it.
  const item = (each, text) => element("li", [
    element("code", [each.code]), element("strong", [each.spoils_map ? " (spoils the map)" : ""]), `: ${text}`]);
  byId("findings").append(...findings.map((each) => item(each, each.message.split(/\. (?=[A-Z])/)[0])));
  byId("cures").append(...findings.map((each) => item(each, each.message)));
  if (!findings.length) byId("cures").replaceWith(element("p", ["Nothing that this run could show."]));
  byId("notes").append(...data.notes.map((line) => element("li", [line])));
  byId("learned").append(...data.learned.map((pair) => row(pair)));
  byId("learning").hidden = !data.learned.length;
  byId("parameters").append(...data.parameters.map((pair) => row(pair)));
}

function showCensus(objects) {
  const swatch = (c) => element("span", [], { className: "swatch", style: `background:${colourOf(c)}` });
  byId("census").replaceChildren(...[...countByClass(objects)].sort((a, b) => b[1] - a[1])
    .map(([c, n]) => element("span", [swatch(c), `${className(c)} (${n})`])));
}

function truthCell({ id, top }) {
  const truth = trueClasses.get(id) ?? "";
  const isWrong = truth && top.length && truth !== className(top[0][0]);
  return element("span", [isWrong ? `${truth} ✗` : truth], { className: isWrong ? "wrong" : "" });
}

function bar({ top }) {
  const parts = top.map(([c, p]) => element("span", [], { style: `width:${100 * p}%;background:${colourOf(c)}` }));
  return element("span", parts, { className: "bar" });
}

function showObjects() {
  const wanted = byId("search").value.trim().toLowerCase();
  const found = [true, false].flatMap((real) => moment().objects.filter((o) => isReal(o) === real))
    .filter((o) => [o.id, className(topClass(o))].some((text) => text.toLowerCase().includes(wanted)));
  byId("count").textContent = found.length > MOST_ROWS ? `The first ${MOST_ROWS} of ${found.length}` : "";
  byId("objects").tBodies[0].replaceChildren(...found.slice(0, MOST_ROWS).map((o) => row([
    objectButton(o), bar(o), likely(o).join(", "), o.pose[0].toFixed(2), o.pose[1].toFixed(2),
    o.within.toFixed(2) + (o.placed ? "" : " (no depth yet)"), ...COLUMNS.map(([, , cell]) => cell(o)),
  ])));
}

function showHypotheses({ belief, objects }) {
  if (!belief) {
    byId("bound").textContent = data.classes.length
      ? "There are none at this time, as no object is on the map or within hypotheses.scope."
      : "There are none, as the input names no classes.";
    return byId("hypotheses").replaceChildren();
  }
  const { covered, retained, best, pruned, certified, disputed, hypotheses } = belief;
  const scope = covered < objects.length ? `the ${counted(covered, "object")} near the robot` : counted(covered, "object");
  byId("bound").textContent =
    `A hypothesis names a class for every object, here for ${scope}. The number kept is ${retained}, and all the ` +
    `pruned hypotheses together have a probability of ${pruned}. The best has ${best}` +
    (certified ? ", and no pruned one can beat it." : ", but a pruned one may beat it.") +
    (disputed.length < covered ? " The table shows only objects at which they differ." : "");
  const cell = (name, n) => element("span", [name], { className: name === hypotheses[0].classes[n] ? "" : "differs" });
  const heading = (id) => objects.filter((o) => o.id === id)
    .map((o) => element("span", [objectButton(o), isReal(o) ? "" : " (probably not there)"]))[0] ?? id;
  byId("hypotheses").replaceChildren(
    row(["Probability", ...disputed.map(heading)], "th"),
    ...hypotheses.map(({ probability, classes }) => row([probability, ...classes.map(cell)])));
}

// How probable it is that the object is not what its label says. Probable ghosts are not claimed at all.
const doubt = (o) => (!isReal(o) ? 0 : o.placed ? 1 - confidence(o) * o.existence : 1);

function showDoubts(objects) {
  const reasons = (o) => [
    likely(o).slice(0, 2).join(" or "),
    o.existence < 0.99 && `${percent(1 - o.existence)} that it is a ghost or has gone`,
    !o.placed && "distance unknown",
  ].filter(Boolean).join("; ");
  const doubtful = objects.filter((o) => doubt(o) > 1 - CONFIDENT).sort((a, b) => doubt(b) - doubt(a));
  const more = doubtful.length - MOST_DOUBTS;
  byId("doubts").replaceChildren(
    ...doubtful.slice(0, MOST_DOUBTS).map((o) => row([objectButton(o), bar(o), reasons(o)])),
    ...(more > 0 ? [row(["", "", `and ${more} more`])] : []),
    ...(doubtful.length ? [] : [row(["None is in much doubt."])]));
}

function drawSeries(id, text, lower, upper, color, naive) {
  const x = data.series[0].map((stamp) => stamp - start);
  const line = { color, width: 1.5 };
  return Plotly.newPlot(id, [
    { x, y: naive, name: "naive pruning", mode: "lines", line: { color: data.style.naive, width: 1.5, dash: "dot" } },
    { x, y: lower, name: "lower bound", mode: "lines", line, showlegend: false },
    { x, y: upper, name: "bounds", mode: "lines", line, fill: "tonexty" },
  ], {
    title: title(text), hovermode: "x unified",
    xaxis: { title: { text: "time (s)" } }, yaxis: { range: [-0.03, 1.03], zeroline: false },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    margin: { l: 40, r: 10, t: 44, b: 45 },
  }, PLOT);
}

function showMoment() {
  const { stamp, objects, belief, lost } = moment();
  const ghosts = objects.length - objects.filter(isReal).length;
  const census = counted(objects.length, "object") + (ghosts ? ` (${ghosts} probably not real)` : "");
  const t = stamp - start;
  const bound = belief
    ? [`best hypothesis ${belief.best}`, `pruned mass ${belief.pruned}, over ${counted(belief.covered, "object")}`]
    : [];
  byId("status").textContent = [`${t.toFixed(1)} s`, ...(lost ? ["THE ROBOT IS LOST"] : []), census, ...bound].join(" · ");
  const cursor = { type: "line", x0: t, x1: t, yref: "paper", y0: 0, y1: 1, line: { color: "#222", width: 1 } };
  for (const id of ["best", "pruned"]) Plotly.relayout(id, { shapes: [cursor] });
  showCensus(objects.filter(isReal));
  showObjects();
  showHypotheses(moment());
  showDoubts(objects);
  drawChosen();
  return drawMap();
}

document.title = byId("title").textContent = data.title;
byId("summary").textContent = [
  `${data.metres.toFixed(data.metres < 100 ? 1 : 0)} m in ${(last.stamp - start).toFixed(0)} s`,
  counted(data.loops.length, "loop closure"), `hybrid-belief ${data.version}`,
].join(" · ");
showHealth();
byId("objects").tHead.append(
  row(["Id", "Belief", "Classes", "x (m)", "y (m)", "Within (m)", ...COLUMNS.map(([name]) => name)], "th"));
const [, lower, upper, naive, prunedLower, prunedUpper] = data.series;
drawSeries("best", "Probability of the best hypothesis", lower, upper, data.style.bound, naive);
drawSeries("pruned", "Pruned mass", prunedLower, prunedUpper, data.style.pruned, naive.map(() => 0));
for (const id of ["best", "pruned"]) byId(id).hidden = !data.classes.length;
byId("time").max = data.moments.length - 1;
byId("time").value = data.moments.length - 1;
byId("time").addEventListener("input", showMoment);
byId("search").addEventListener("input", showObjects);
// The page opens on the object whose class is most in doubt.
chosenId = last.objects.filter(isReal).sort((a, b) => confidence(a) - confidence(b))[0]?.id ?? null;
showMoment().then(() => {
  listenToMap();
  document.body.dataset.ready = "true";
});
