"use strict";
// Draws the report's charts, which share one time axis. Drag to zoom; double-click to see everything.

const LEFT = 46, RIGHT = 8, TOP = 7, BOTTOM = 20; // the margins around a plot, in CSS pixels
const data = JSON.parse(document.getElementById("data").textContent);
const END = data.end || 1;
const view = { from: 0, to: END, cursor: null, dragFrom: null };

function unpack({ bins, longestStep, table }) {
  const text = atob(table), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const floats = new Float32Array(bytes.buffer);
  const row = (index) => floats.subarray(index * bins, (index + 1) * bins);
  const component = (k) => ({ time: row(0), least: row(3 * k + 1), mean: row(3 * k + 2), most: row(3 * k + 3), longestStep });
  return Array.from({ length: (floats.length / bins - 1) / 3 }, (_, k) => component(k));
}

const signals = Object.fromEntries(Object.entries(data.signals).map(([name, packed]) => [name, unpack(packed)]));
const leftOut = Array.from(document.querySelectorAll(".left-out"), (line) => (
  { sensor: line.firstChild.textContent, spans: JSON.parse(line.dataset.spans) }
));
const colour = (element, name) => getComputedStyle(element).getPropertyValue(name);
const short = (value, digits) => String(Number(value.toPrecision(digits)));

function firstFrom(time, when) {
  let low = 0, high = time.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (time[middle] < when) low = middle + 1; else high = middle;
  }
  return low;
}

// The visible part of a component as unbroken stretches, with at most one point in each pixel column.
function stretches({ time, least, mean, most, longestStep }, x) {
  const result = [], end = Math.min(firstFrom(time, view.to) + 1, time.length);
  let point = null, previous = -Infinity;
  for (let i = Math.max(firstFrom(time, view.from) - 1, 0); i < end; i++) {
    if (Number.isNaN(mean[i])) continue;
    if (time[i] - previous > longestStep) { result.push([]); point = null; }
    previous = time[i];
    if (point && Math.floor(x(time[i])) === Math.floor(point.x)) {
      point.least = Math.min(point.least, least[i]);
      point.most = Math.max(point.most, most[i]);
      point.mean += (mean[i] - point.mean) / ++point.count;
    } else {
      point = { x: x(time[i]), least: least[i], mean: mean[i], most: most[i], count: 1 };
      result[result.length - 1].push(point);
    }
  }
  return result;
}

function ticks(low, high, most) {
  const rough = (high - low) / most, decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

// The vertical axis that holds the points: its ticks, and the share of its height at which a value lies.
function verticalAxis(points, log) {
  const warp = log ? (value) => Math.log10(Math.max(value, 1e-9)) : (value) => value;
  let low = Math.min(...points.map((point) => warp(point.least)));
  let high = Math.max(...points.map((point) => warp(point.most)));
  if (!(low <= high)) [low, high] = [-1, 1];
  const margin = Math.max((high - low) * 0.05, log ? 0.25 : 1e-4 * Math.max(Math.abs(high), 1));
  [low, high] = [low - margin, high + margin];
  let values = ticks(low, high, 5);
  if (log) {
    const decades = Array.from({ length: Math.ceil(high) - Math.floor(low) }, (_, k) => 10 ** (Math.floor(low) + k));
    const factors = high - low < 1.7 ? [1, 2, 5] : high - low < 3 ? [1, 3] : [1];
    values = decades.flatMap((decade) => factors.map((factor) => factor * decade));
    values = values.filter((value, k) => warp(value) >= low && warp(value) <= high && (high - low < 7 || k % 2));
  }
  return { values, share: (value) => (warp(value) - low) / (high - low) };
}

class Plot {
  constructor(canvas) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    const when = (event) => {
      const share = (event.offsetX - LEFT) / (this.right - LEFT);
      return view.from + Math.min(Math.max(share, 0), 1) * (view.to - view.from);
    };
    const forget = () => { view.cursor = view.dragFrom = null; redraw(); };
    canvas.onpointerdown = (event) => {
      if (event.button) return;
      canvas.setPointerCapture(event.pointerId);
      view.cursor = view.dragFrom = when(event);
      redraw();
    };
    canvas.onpointermove = (event) => { view.cursor = when(event); redraw(); };
    canvas.onpointerup = (event) => {
      const from = view.dragFrom ?? when(event), to = when(event);
      view.dragFrom = null;
      if (Math.abs(this.x(to) - this.x(from)) > 8) show(Math.min(from, to), Math.max(from, to)); else redraw();
    };
    canvas.onpointerleave = (event) => { if (event.pointerType === "mouse") forget(); };
    canvas.onpointercancel = forget;
    canvas.ondblclick = () => show(0, END);
  }

  x(time) {
    return LEFT + ((time - view.from) / (view.to - view.from)) * (this.right - LEFT);
  }

  clear() {
    const { canvas, pen } = this, { clientWidth: width, clientHeight: height } = canvas;
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    pen.scale(devicePixelRatio, devicePixelRatio);
    [this.right, this.bottom] = [width - RIGHT, height - BOTTOM];
    pen.font = "11px system-ui, sans-serif";
    pen.textBaseline = "middle";
    pen.textAlign = "center";
    return { width, height };
  }

  draw() {
    const { pen } = this, { width, height } = this.clear();
    for (const time of ticks(view.from, view.to, Math.max(width / 80, 2))) {
      const text = `${short(time, 9)} s`, x = this.x(time);
      this.box("--rule", Math.round(x), TOP, 1, this.bottom - TOP);
      this.label(text, Math.min(x, width - pen.measureText(text).width / 2), height - 9);
    }
    this.drawContent();
    if (view.cursor !== null) {
      const x = this.x(view.cursor);
      if (view.dragFrom !== null) this.box("--band", x, TOP, this.x(view.dragFrom) - x, this.bottom - TOP);
      this.box("--quiet", Math.round(x), TOP, 1, this.bottom - TOP);
    }
  }

  clip() {
    this.pen.beginPath();
    this.pen.rect(LEFT, TOP, this.right - LEFT, this.bottom - TOP);
    this.pen.clip();
  }

  box(name, ...rectangle) {
    this.pen.fillStyle = colour(this.canvas, name);
    this.pen.fillRect(...rectangle);
  }

  label(text, x, y) {
    this.pen.fillStyle = colour(this.canvas, "--quiet");
    this.pen.fillText(text, x, y);
  }
}

class FaultLane extends Plot {
  constructor(canvas) {
    super(canvas);
    this.spans = JSON.parse(canvas.dataset.spans);
  }

  drawContent() {
    this.clip();
    this.box("--band", LEFT, TOP, this.right, this.bottom);
    this.pen.fillStyle = colour(this.canvas, "--colour");
    for (const [from, to] of this.spans) this.pen.fillRect(this.x(from) - 1, TOP, this.x(to) - this.x(from) + 2, this.bottom);
  }
}

class Chart extends Plot {
  constructor(figure) {
    super(figure.querySelector("canvas"));
    const { signal, labels, first, log, stddev } = JSON.parse(figure.dataset.chart);
    this.components = signals[signal].slice(first, first + labels.length);
    this.stddev = signals[stddev]?.[first];
    this.readouts = figure.querySelectorAll("output");
    this.log = log;
  }

  drawContent() {
    const { pen } = this, x = (time) => this.x(time);
    const lines = this.components.map((component) => stretches(component, x));
    const band = this.stddev ? stretches(this.stddev, x) : [];
    // The band starts very wide, so only its usual width has a say in the scale.
    const widths = band.flat().map((point) => 3 * point.mean).sort((a, b) => a - b), usual = widths[widths.length >> 1];
    const axis = verticalAxis(lines.flat(2).concat(usual ? [{ least: -usual, most: usual }] : []), this.log);
    const y = (value) => this.bottom - axis.share(value) * (this.bottom - TOP);
    pen.textAlign = "right";
    for (const value of axis.values) {
      this.box("--rule", LEFT, Math.round(y(value)), this.right - LEFT, 1);
      const text = short(value, 6);
      this.label(text.length > 7 ? Number(text).toExponential() : text, LEFT - 5, y(value));
    }

    this.clip();
    this.shadeLeftOut();
    pen.fillStyle = colour(this.canvas, "--band");
    for (const points of band) this.shade(points, (point) => y(-3 * point.mean), (point) => y(3 * point.mean));
    const colours = Array.from(this.readouts, (readout) => colour(readout, "--colour"));
    pen.globalAlpha = 0.28;
    lines.forEach((line, k) => {
      pen.fillStyle = colours[k];
      for (const points of line) this.shade(points, (point) => y(point.least), (point) => y(point.most));
    });
    Object.assign(pen, { globalAlpha: 1, lineWidth: 1.25, lineJoin: "round", lineCap: "round" });
    lines.forEach((line, k) => {
      pen.strokeStyle = colours[k];
      for (const points of line) {
        pen.beginPath();
        pen.moveTo(points[0].x - 0.5, y(points[0].mean)); // so that a lone point shows
        for (const point of points) pen.lineTo(point.x, y(point.mean));
        pen.stroke();
      }
    });
  }

  // Each sensor has a line of its own for its name, which is written wherever it fits.
  shadeLeftOut() {
    this.pen.textAlign = "left";
    leftOut.forEach(({ sensor, spans }, line) => {
      const text = `${sensor} left out`, needed = this.pen.measureText(text).width + 8;
      for (const [from, to] of spans) {
        const left = Math.max(this.x(from), LEFT), width = Math.min(this.x(to), this.right) - left;
        if (width < 0) continue;
        this.box("--left-out", left, TOP, Math.max(width, 1), this.bottom - TOP);
        if (width > needed) this.label(text, left + 4, TOP + 8 + 13 * line);
      }
    });
  }

  shade(points, lower, upper) {
    const { pen } = this;
    pen.beginPath();
    for (const point of points) for (const side of [-0.5, 0.5]) pen.lineTo(point.x + side, upper(point));
    for (const point of [...points].reverse()) for (const side of [0.5, -0.5]) pen.lineTo(point.x + side, lower(point));
    pen.fill();
  }

  readOut() {
    this.components.forEach(({ time, mean, longestStep }, k) => {
      const i = Math.min(firstFrom(time, view.cursor), time.length - 1);
      const known = view.cursor !== null && Math.abs(time[i] - view.cursor) <= longestStep && !Number.isNaN(mean[i]);
      this.readouts[k].textContent = known ? mean[i].toPrecision(3) : "";
    });
  }
}

// The track from above, at one scale on both axes. It shows the stretch of time that the charts do.
class Track extends Plot {
  constructor(figure) {
    super(figure.querySelector("canvas"));
    this.canvas.onpointerdown = this.canvas.onpointermove = this.canvas.onpointerup = null;
    const [east, eastSign, north, northSign] = JSON.parse(figure.dataset.chart).plan;
    const points = (signal) => Array.from(signal?.[0].time ?? [], (time, i) => (
      { time, east: eastSign * signal[east].mean[i], north: northSign * signal[north].mean[i] }
    )).filter((point) => Number.isFinite(point.east + point.north));
    [this.track, this.fixes] = [points(signals.position), points(signals["input position"])];
  }

  draw() {
    const { pen } = this, { width, height } = this.clear();
    const shown = (points) => points.filter(({ time }) => time >= view.from && time <= view.to), track = shown(this.track);
    const [east, north] = ["east", "north"].map((axis) => {
      const values = (track.length ? track : this.track).map((point) => point[axis]);
      const low = Math.min(...values), high = Math.max(...values);
      return { middle: (low + high) / 2, span: Math.max(high - low, 0.1) };
    });
    const wide = this.right - LEFT, tall = this.bottom - TOP, scale = 0.9 * Math.min(wide / east.span, tall / north.span);
    const x = (value) => LEFT + wide / 2 + scale * (value - east.middle), y = (value) => TOP + tall / 2 - scale * (value - north.middle);
    const grid = ({ middle }, pixels) => ticks(middle - pixels / scale / 2, middle + pixels / scale / 2, pixels / 90);
    for (const value of grid(east, wide)) {
      this.box("--rule", Math.round(x(value)), TOP, 1, tall);
      this.label(short(value, 7), Math.min(x(value), width - 16), height - 9);
    }
    pen.textAlign = "right";
    for (const value of grid(north, tall)) {
      this.box("--rule", LEFT, Math.round(y(value)), wide, 1);
      this.label(short(value, 7), LEFT - 5, y(value));
    }
    this.clip();
    const dots = (points, name, radius) => {
      pen.fillStyle = colour(this.canvas, name);
      for (const point of points) {
        pen.beginPath();
        pen.arc(x(point.east), y(point.north), radius, 0, 2 * Math.PI);
        pen.fill();
      }
    };
    dots(shown(this.fixes), "--c0", 2);
    Object.assign(pen, { strokeStyle: colour(this.canvas, "--c2"), lineWidth: 1.5, lineJoin: "round" });
    pen.beginPath();
    for (const point of track) pen.lineTo(x(point.east), y(point.north));
    pen.stroke();
    dots(track.slice(0, 1), "--c1", 5);
    if (view.cursor !== null) dots(track.filter(({ time }) => time >= view.cursor).slice(0, 1), "--ink", 4);
  }
}

const all = (selector, Kind) => Array.from(document.querySelectorAll(selector), (element) => new Kind(element));
const charts = all("figure.series", Chart);
const plots = [...all(".fault canvas", FaultLane), ...charts, ...all("figure.plan", Track)];
const NARROWEST = Math.min(END / 500, 1);
let waiting = false;

function draw(everything) {
  for (const plot of plots) {
    const { top, bottom } = plot.canvas.getBoundingClientRect();
    if (everything || (bottom > 0 && top < innerHeight)) plot.draw();
  }
  for (const chart of charts) chart.readOut();
  const range = `${view.from.toFixed(2)} to ${view.to.toFixed(2)} s`;
  const hint = view.cursor === null ? "Drag on a chart to zoom." : `Values at ${view.cursor.toFixed(2)} s.`;
  document.getElementById("view").textContent = `${range}. ${hint}`;
  const atStart = view.from <= 0, atEnd = view.to >= END * (1 - 1e-9);
  const disabled = { earlier: atStart, later: atEnd, out: atStart && atEnd, all: atStart && atEnd };
  for (const [id, value] of Object.entries(disabled)) document.getElementById(id).disabled = value;
}

// For a move of the pointer or a scroll: once a frame, and only what is on the screen.
function redraw() {
  if (waiting) return;
  waiting = true;
  requestAnimationFrame(() => { waiting = false; draw(false); });
}

function show(from, to) {
  const length = Math.min(Math.max(to - from, NARROWEST), END);
  view.from = Math.min(Math.max((from + to - length) / 2, 0), END - length);
  view.to = view.from + length;
  view.cursor = null;
  draw(true);
}

// How far each button moves the two ends of the view, as shares of its length.
const BUTTONS = { earlier: [-0.5, -0.5], later: [0.5, 0.5], in: [0.25, -0.25], out: [-0.5, 0.5] };
for (const [id, [from, to]] of Object.entries(BUTTONS)) {
  document.getElementById(id).onclick = () => {
    const length = view.to - view.from;
    show(view.from + from * length, view.to + to * length);
  };
}
document.getElementById("all").onclick = () => show(0, END);
addEventListener("scroll", redraw);
addEventListener("resize", () => draw(true));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => draw(true));
draw(true);
