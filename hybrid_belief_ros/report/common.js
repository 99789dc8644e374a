// The run's data, and what every part of the page needs. page.py joins the scripts into one.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const start = data.series[0][0];
const last = data.moments.at(-1);
const CONFIDENT = 0.9;
const PLOT = { responsive: true, displayModeBar: false };

const moment = () => data.moments[byId("time").value];
const isReal = (object) => object.existence >= data.style.real;
const topClass = (object) => (object.top.length ? object.top[0][0] : -1);
const confidence = (object) => object.top[0]?.[1] ?? 1;
const className = (c) => data.classes[c] ?? "object";
const colourOf = (c) => data.colours[c] ?? data.style.neutral;

// Plotly reads a few HTML tags in labels, so these are escaped. The DOM only ever gets text nodes.
const plain = (text) => text.replace(/[&<>%]/g, (c) => `&#${c.charCodeAt(0)};`);
const percent = (p) => (p > 0.99 ? ">99%" : p < 0.01 ? "<1%" : `${Math.round(100 * p)}%`);
const named = ([c, p]) => `${className(c)} ${percent(p)}`;
const likely = (object) => object.top.filter(([, p], rank) => !rank || p >= 0.01).map(named);
const shortened = (name) => (name.length > 24 ? `${name.slice(0, 12)}…${name.slice(-10)}` : name);
const counted = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
const title = (text) => ({ text, x: 0, y: 1, yanchor: "top", pad: { t: 10, l: 4 }, font: { size: 14 } });

function element(tag, children, properties = {}) {
  const result = Object.assign(document.createElement(tag), properties);
  result.append(...children);
  return result;
}

const row = (cells, tag = "td") => element("tr", cells.map((cell) => element(tag, [cell])));
