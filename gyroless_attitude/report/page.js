"use strict";
// Draws the report's charts with uPlot, on one time axis. Drag to zoom; double-click to see everything.

const data = JSON.parse(document.getElementById("data").textContent);
const END = data.end || 1, NARROWEST = Math.min(END / 500, 1);
const view = { from: 0, to: END, cursor: null };

function unpack({ bins, longestStep, table }) {
  const floats = new Float32Array(Uint8Array.from(atob(table), (letter) => letter.charCodeAt(0)).buffer);
  const row = (index) => floats.subarray(index * bins, (index + 1) * bins);
  const component = (k) => ({ time: row(0), least: row(3 * k + 1), mean: row(3 * k + 2), most: row(3 * k + 3), longestStep });
  return Array.from({ length: (floats.length / bins - 1) / 3 }, (_, k) => component(k));
}

const signals = Object.fromEntries(Object.entries(data.signals).map(([name, packed]) => [name, unpack(packed)]));
const all = (selector, make) => Array.from(document.querySelectorAll(selector), make);
const leftOut = all(".left-out", (line) => ({ sensor: line.firstChild.textContent, spans: JSON.parse(line.dataset.spans) }));
const colour = (name) => getComputedStyle(document.body).getPropertyValue(name);
const short = (value) => (Math.abs(value) < 1e-4 && value) || Math.abs(value) >= 1e7 ? value.toExponential(0) : Number(value.toPrecision(7));
const FONT = "11px system-ui, sans-serif";

// A component as uPlot's columns: time, then `values` of each bin, with a row of nulls in each outage.
function columns({ time, mean, longestStep }, values) {
  const rows = [];
  time.forEach((now, i) => {
    if (Number.isNaN(mean[i])) return;
    const previous = rows.at(-1)?.[0];
    if (now - previous > longestStep) rows.push([(previous + now) / 2, ...values(i).fill(null)]);
    rows.push([now, ...values(i)]);
  });
  return [0, ...values(0)].map((_, k) => rows.map((row) => row[k]));
}

// A plot in place of one of the page's canvases.
function plot(canvas, options, table, unit = " s") {
  const holder = Object.assign(document.createElement("div"), { className: "plot", role: "img", ariaLabel: canvas.ariaLabel });
  canvas.replaceWith(holder);
  const axis = (size, end) => ({
    size, gap: 3, font: FONT, stroke: () => colour("--quiet"), ticks: { show: false }, grid: { stroke: () => colour("--rule"), width: 1 },
    values: (_, ticks) => ticks.map((tick) => (tick === null ? "" : short(tick) + end)),
  });
  const size = () => ({ width: holder.clientWidth, height: holder.clientHeight });
  const common = { ...size(), padding: [7, 8, 0, 0], legend: { show: false }, scales: { x: { time: false } } };
  const axes = [{ ...axis(20, unit), space: 80 }, { ...axis(46, ""), space: 22, ...options.yAxis }];
  const made = new uPlot(uPlot.assign(common, options, { axes }), table, holder);
  addEventListener("resize", () => made.setSize(size()));
  return made;
}

function timePlot(canvas, options, table) {
  const cursor = {
    y: false, points: { show: false }, sync: { key: "time" }, drag: { setScale: false, dist: 8 },
    bind: { dblclick: () => () => show(0, END) },
  };
  const zoom = (u) => {
    const { left, width } = u.select;
    u.setSelect({ width: 0, height: 0 }, false);
    if (width > 8 && u.cursor.event) queueMicrotask(() => show(u.posToVal(left, "x"), u.posToVal(left + width, "x")));
  };
  const shared = { cursor, scales: { x: { range: () => [view.from, view.to] } }, hooks: { setSelect: [zoom], setCursor: [point] } };
  return plot(canvas, uPlot.assign(shared, options), table);
}

// Fills the plot's height over spans of time, and writes `label` on a line of its own wherever it fits.
function shade(u, spans, fill, label = "", line = 0) {
  const { ctx, bbox } = u, x = (time) => Math.min(Math.max(u.valToPos(time, "x", true), bbox.left), bbox.left + bbox.width);
  Object.assign(ctx, { font: FONT.replace("11", 11 * uPlot.pxRatio), textAlign: "left", textBaseline: "middle" });
  for (const [from, to] of spans.filter(([from, to]) => to >= view.from && from <= view.to)) {
    ctx.fillStyle = fill;
    ctx.fillRect(x(from), bbox.top, Math.max(x(to) - x(from), 2), bbox.height);
    ctx.fillStyle = colour("--quiet");
    if (x(to) - x(from) > ctx.measureText(label).width + 8) ctx.fillText(label, x(from) + 4, bbox.top + (8 + 13 * line) * uPlot.pxRatio);
  }
}

// uPlot remembers the canvas's style, so what draws on it must put that back.
const painter = (paint) => (u) => {
  u.ctx.save();
  paint(u);
  u.ctx.restore();
};

function faultLane(canvas) {
  const spans = JSON.parse(canvas.dataset.spans), kind = canvas.closest(".error") ? "--error" : "--warning";
  const paint = (u) => {
    shade(u, [[0, END]], colour("--band"));
    shade(u, spans, colour(kind));
  };
  return timePlot(canvas, { series: [{}, {}], scales: { y: { range: [0, 1] } }, yAxis: { splits: () => [] }, hooks: { draw: [painter(paint)] } }, [[0, END], [null, null]]);
}

function chart(figure) {
  const { signal, labels, first, log, stddev } = JSON.parse(figure.dataset.chart);
  const components = signals[signal].slice(first, first + labels.length), sigma = signals[stddev]?.[first];
  const floor = (value) => (log ? Math.max(value, 1e-9) : value), edge = { width: 0, points: { show: false } };
  const tables = components.map((c) => columns(c, (i) => [c.most[i], c.least[i], c.mean[i]].map(floor)));
  const series = components.flatMap((_, k) => [edge, edge, { stroke: () => colour(`--c${first + k}`), width: 1.25, points: { size: 3, space: 12 } }]);
  const bands = components.map((_, k) => ({ series: [3 * k + 1, 3 * k + 2], fill: () => `${colour(`--c${first + k}`)}48` }));
  if (sigma) {
    tables.push(columns(sigma, (i) => [3 * sigma.mean[i], -3 * sigma.mean[i]]));
    bands.push({ series: [series.length + 1, series.length + 2], fill: () => colour("--band") });
    series.push({ ...edge, auto: false }, { ...edge, auto: false });
  }
  const range = (_, low, high) => {
    if (log) return uPlot.rangeLog((low ?? 1) / 1.05, (high ?? 1) * 1.05, 10, false);
    // The band starts very wide, so only its usual width has a say in the scale.
    const widths = sigma?.mean.filter((value, i) => value > 0 && sigma.time[i] >= view.from && sigma.time[i] <= view.to).sort();
    const usual = 3 * widths?.[widths.length >> 1], ends = [...(low < high ? [low, high] : [low - 1, high + 1]), ...(usual ? [-usual, usual] : [])];
    return uPlot.rangeNum(Math.min(...ends), Math.max(...ends), 0.05, true);
  };
  const paint = (u) => leftOut.forEach(({ sensor, spans }, line) => shade(u, spans, colour("--left-out"), `${sensor} left out`, line));
  const options = { series: [{}, ...series], bands, scales: { y: { distr: log ? 3 : 1, range } }, hooks: { drawAxes: [painter(paint)] } };
  const readOut = () => figure.querySelectorAll("output").forEach((output, k) => {
    const { time, mean, longestStep } = components[k], i = time.findIndex((when) => when >= view.cursor);
    const known = view.cursor !== null && time[i] - view.cursor <= longestStep && !Number.isNaN(mean[i]);
    output.textContent = known ? mean[i].toPrecision(3) : "";
  });
  return Object.assign(timePlot(figure.querySelector("canvas"), options, uPlot.join(tables)), { readOut });
}

// The track from above, at one scale on both axes. It shows the stretch of time that the charts do.
function plan(figure) {
  const [east, eastSign, north, northSign] = JSON.parse(figure.dataset.chart).plan;
  const [track, fixes] = [signals.position, signals["input position"]].map((signal) => (
    Array.from(signal?.[0].time ?? [], (time, i) => ({ time, x: eastSign * signal[east].mean[i], y: northSign * signal[north].mean[i] }))
      .filter(({ x, y }) => Number.isFinite(x + y))
  ));
  const shown = (points) => points.filter(({ time }) => time >= view.from && time <= view.to);
  const range = (u, _low, _high, key) => {
    const ends = (axis) => [Math.min, Math.max].map((end) => end(...(shown(track).length ? shown(track) : track).map((p) => p[axis])));
    const pixels = { x: u.width - 54, y: u.height - 27 }, perPixel = (axis) => Math.max(ends(axis)[1] - ends(axis)[0], 0.1) / pixels[axis];
    const middle = (ends(key)[0] + ends(key)[1]) / 2, half = 0.55 * pixels[key] * Math.max(perPixel("x"), perPixel("y"));
    return [middle - half, middle + half];
  };
  const paint = ({ ctx, bbox, valToPos }) => {
    const place = ({ x, y }) => [valToPos(x, "x", true), valToPos(y, "y", true)];
    const dots = (points, name, radius) => points.forEach((point) => {
      ctx.fillStyle = colour(name);
      ctx.beginPath();
      ctx.arc(...place(point), radius * uPlot.pxRatio, 0, 2 * Math.PI);
      ctx.fill();
    });
    ctx.clip(new Path2D(`M${bbox.left} ${bbox.top}h${bbox.width}v${bbox.height}h${-bbox.width}`));
    dots(shown(fixes), "--c0", 2);
    Object.assign(ctx, { strokeStyle: colour("--c2"), lineWidth: 1.5 * uPlot.pxRatio });
    ctx.stroke(new Path2D(`M${shown(track).map(place).join(" ")}`));
    dots(shown(track).slice(0, 1), "--c1", 5);
    if (view.cursor !== null) dots(shown(track).filter(({ time }) => time >= view.cursor).slice(0, 1), "--ink", 4);
  };
  const scales = { x: { range }, y: { range } }, hooks = { draw: [painter(paint)] };
  const made = plot(figure.querySelector("canvas"), { series: [{}, {}], cursor: { show: false }, scales, hooks, yAxis: { space: 80 } }, [[0, 1], [null, null]], "");
  return Object.assign(made, { track, readOut: () => made.redraw(false) });
}

function point(u) {
  const cursor = u.cursor.left >= 0 ? u.posToVal(u.cursor.left, "x") : null;
  if (cursor === view.cursor) return;
  view.cursor = cursor;
  describe();
}

function describe() {
  for (const each of plots) each.readOut?.();
  const hint = view.cursor === null ? "Drag on a chart to zoom." : `Values at ${view.cursor.toFixed(2)} s.`;
  document.getElementById("view").textContent = `${view.from.toFixed(2)} to ${view.to.toFixed(2)} s. ${hint}`;
  const atStart = view.from <= 0, atEnd = view.to >= END * (1 - 1e-9);
  const disabled = { earlier: atStart, later: atEnd, out: atStart && atEnd, all: atStart && atEnd };
  for (const [id, value] of Object.entries(disabled)) document.getElementById(id).disabled = value;
}

function show(from, to) {
  const length = Math.min(Math.max(to - from, NARROWEST), END);
  view.from = Math.min(Math.max((from + to - length) / 2, 0), END - length);
  view.to = view.from + length;
  for (const each of plots) each.setData(each.data);
  describe();
}

const plots = [...all(".fault canvas", faultLane), ...all("figure.series", chart), ...all("figure.plan", plan)];
// How far each button moves the two ends of the view, as shares of its length.
const BUTTONS = { earlier: [-0.5, -0.5], later: [0.5, 0.5], in: [0.25, -0.25], out: [-0.5, 0.5], all: [-1e9, 1e9] };
for (const [id, [from, to]] of Object.entries(BUTTONS)) {
  document.getElementById(id).onclick = () => show(view.from + from * (view.to - view.from), view.to + to * (view.to - view.from));
}
addEventListener("resize", () => show(view.from, view.to));
matchMedia("(prefers-color-scheme: dark)").onchange = () => show(view.from, view.to);
describe();
