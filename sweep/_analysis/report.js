"use strict";
// The page of `sweep report`. Text from the store only ever goes into text nodes and canvases.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const DASHES = { existence: [6, 4], hopf: [], fold: [2, 3] };
const MISSING = 255;

let buffer;
const state = { variable: -1, position: data.axes.map(() => 0), cell: null, frame: null };
const column = (offset) => new Float64Array(buffer, offset, data.cells);

// A missing axis is drawn as one of a single value.
const NO_AXIS = { label: "", values: [0], log: false };
const xIndex = data.shown.at(-1), yIndex = data.shown.length > 1 ? data.shown[0] : undefined;
const xAxis = data.axes[xIndex] ?? NO_AXIS, yAxis = data.axes[yIndex] ?? NO_AXIS;

function element(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

function format(value, digits = 5) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size !== 0 && (size < 1e-3 || size >= 1e5) ? rounded.toExponential() : String(rounded);
}

function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return [low, high];
}

function ticks(low, high, log, count) {
  if (log && high / low > 8) {
    const found = [], decades = Math.log10(high / low), stride = Math.ceil(decades / count);
    for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power += stride)
      for (const digit of decades < 2.5 ? [1, 2, 5] : [1]) found.push(digit * 10 ** power);
    return found.filter((value) => value >= low && value <= high);
  }
  const rough = (high - low) / count, unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((digit) => digit * unit >= rough), first = Math.ceil(low / step);
  return step > 0 ? Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step) : [];
}

// Clear a canvas, draw its axes, and return the functions that place values on it.
function frame(canvas, x, y, yTicks) {
  const width = canvas.clientWidth, height = canvas.clientHeight, pen = canvas.getContext("2d");
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  const box = { left: 72, right: width - 14, top: 18, bottom: height - (x.label ? 38 : 20) };
  const placer = (axis, from, to) => {
    const f = axis.log ? Math.log : (value) => value;
    return (value) => from + (to - from) * ((f(value) - f(axis.low)) / (f(axis.high) - f(axis.low) || 1));
  };
  const px = placer(x, box.left, box.right), py = placer(y, box.bottom, box.top);
  Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: "#333", strokeStyle: "#888", textAlign: "center" });
  pen.strokeRect(box.left, box.top, box.right - box.left, box.bottom - box.top);
  for (const tick of ticks(x.low, x.high, x.log, 6)) pen.fillText(format(tick), px(tick), box.bottom + 15);
  pen.fillText(x.label, (box.left + box.right) / 2, height - 5);
  pen.textAlign = "right";
  for (const tick of y.label ? ticks(y.low, y.high, y.log, yTicks) : []) pen.fillText(format(tick), box.left - 5, py(tick) + 4);
  pen.textAlign = "left";
  pen.fillText(y.label, box.left, 12);
  return { pen, px, py };
}

// The low and high edge of each value's cell.
function edges(axis) {
  const [f, back] = axis.log ? [Math.log, Math.exp] : [(v) => v, (v) => v];
  const sorted = [...new Set(axis.values)].sort((a, b) => a - b), found = new Map();
  sorted.forEach((value, k) => {
    const here = f(value), below = k > 0 ? here - f(sorted[k - 1]) : null, above = k + 1 < sorted.length ? f(sorted[k + 1]) - here : null;
    found.set(value, [back(here - (below ?? above ?? 1) / 2), back(here + (above ?? below ?? 1) / 2)]);
  });
  return { ...axis, of: found, low: found.get(sorted[0])[0], high: found.get(sorted.at(-1))[1] };
}

const cellAt = (position) => position.reduce((cell, index, k) => cell * data.axes[k].values.length + index, 0);

function positionOf(cell) {
  if (!data.isGrid) return data.axes.map(() => cell);
  const position = [];
  for (const axis of [...data.axes].reverse()) {
    position.unshift(cell % axis.values.length);
    cell = Math.floor(cell / axis.values.length);
  }
  return position;
}

// The cells on show, each with its two coordinates.
function visibleCells() {
  if (!data.isGrid) return Array.from({ length: data.cells }, (_, cell) => [cell, xAxis.values[cell] ?? 0, yAxis.values[cell] ?? 0]);
  const at = (i, j) => cellAt(state.position.map((index, k) => (k === xIndex ? i : k === yIndex ? j : index)));
  return xAxis.values.flatMap((x, i) => yAxis.values.map((y, j) => [at(i, j), x, y]));
}

function colouring() {
  if (state.variable < 0) {
    const { names, colours } = data.categories, index = new Uint16Array(buffer, data.categories.index, data.cells);
    const present = new Set(index);
    return { of: (cell) => colours[index[cell]], legend: names.map((name, k) => [name, colours[k]]).filter((_, k) => present.has(k)) };
  }
  const variable = data.variables[state.variable], values = column(variable.values), [low, high] = extent(values);
  const [f, back] = low > 0 && high > 20 * low ? [Math.log, Math.exp] : [(v) => v, (v) => v];
  const shade = (value) => {
    if (!Number.isFinite(value)) return "#eee";
    const place = 4 * ((f(value) - f(low)) / (f(high) - f(low) || 1)), k = Math.max(0, Math.min(3, Math.floor(place)));
    return `rgb(${VIRIDIS[k].map((part, c) => Math.round(part + (place - k) * (VIRIDIS[k + 1][c] - part)))})`;
  };
  const words = Object.entries(variable.words).filter(([code]) => values.includes(Number(code)));
  const steps = [0, 1, 2, 3, 4].map((k) => back(f(low) + (k / 4) * (f(high) - f(low))));
  const legend = words.length ? words.map(([code, word]) => [word, shade(Number(code))]) : steps.map((v) => [format(v, 3), shade(v)]);
  return { of: (cell) => shade(values[cell]), legend };
}

function drawMap() {
  const x = edges(xAxis), y = edges(yAxis), colours = colouring();
  const { pen, px, py } = (state.frame = frame(byId("map"), x, y, 7));
  for (const [cell, a, b] of visibleCells()) {
    pen.fillStyle = colours.of(cell);
    const [left, right] = x.of.get(a).map(px), [bottom, top] = y.of.get(b).map(py);
    if (data.isGrid) pen.fillRect(Math.floor(left), Math.floor(top), Math.ceil(right - left) + 1, Math.ceil(bottom - top) + 1);
    else pen.fillRect(px(a) - 3, py(b) - 3, 6, 6);
  }
  Object.assign(pen, { strokeStyle: "#000", lineWidth: 1.3 });
  for (const curve of data.curves) {
    pen.setLineDash(DASHES[curve.kind]);
    pen.beginPath();
    curve.x.forEach((a, k) => pen.lineTo(px(a), py(curve.y[k])));
    pen.stroke();
  }
  pen.setLineDash([]);
  for (const [, a, b] of visibleCells().filter(([cell]) => cell === state.cell)) pen.strokeRect(px(a) - 6, py(b) - 6, 12, 12);
  byId("legend").replaceChildren();
  for (const [name, colour] of colours.legend) {
    const entry = element(byId("legend"), "span");
    element(entry, "i").style.background = colour;
    entry.append(name);
  }
}

function drawSeries(cell) {
  const parent = byId("dynamics");
  parent.replaceChildren();
  if (!data.series) return (element(parent, "p", "This report holds no series: none were recorded, or there are too many.").className = "quiet");
  const { times, outputs, label } = data.series;
  outputs.forEach((output, k) => {
    const low = column(output.low)[cell], high = column(output.high)[cell];
    const x = { low: times[0], high: times.at(-1), label: k === outputs.length - 1 ? label : "" };
    const { pen, px, py } = frame(element(parent, "canvas"), x, { low, high, label: output.label }, 4);
    Object.assign(pen, { strokeStyle: "#0072b2", lineWidth: 1.5 });
    pen.beginPath();
    new Uint8Array(buffer, output.levels + cell * times.length, times.length).forEach((level, i) => {
      if (level !== MISSING) pen.lineTo(px(times[i]), py(low + ((high - low) * level) / 254));
    });
    pen.stroke();
  });
}

function choose(cell) {
  state.cell = cell;
  if (data.isGrid) state.position = positionOf(cell);
  const place = positionOf(cell).map((index, k) => `${data.axes[k].name} = ${format(data.axes[k].values[index])}`);
  const category = data.categories.names[new Uint16Array(buffer, data.categories.index, data.cells)[cell]];
  byId("cell").textContent = [place.join(", "), category].filter(Boolean).join(": ");
  byId("values").replaceChildren();
  for (const { name, values } of data.labels) {
    const row = element(byId("values"), "div");
    element(row, "span", name).className = "quiet";
    element(row, "span", values[Math.floor(cell / (data.cells / values.length))]); // the list is the first dimension
  }
  for (const { name, units, words, values } of data.variables) {
    const row = element(byId("values"), "div"), value = column(values)[cell];
    element(row, "span", name).className = "quiet";
    element(row, "span", words[value] ?? `${format(value)} ${Number.isFinite(value) ? units : ""}`);
  }
  drawSeries(cell);
  drawMap();
}

function addControl(label, options, changed) {
  const select = element(element(byId("controls"), "label", `${label} `), "select");
  for (const option of options) element(select, "option", option);
  select.addEventListener("change", () => changed(select.selectedIndex));
}

function onClick(event) {
  const { px, py } = state.frame, distance = ([, a, b]) => Math.hypot(px(a) - event.offsetX, py(b) - event.offsetY);
  choose(visibleCells().reduce((best, cell) => (distance(cell) < distance(best) ? cell : best))[0]);
}

function onKey(event) {
  const [axis, step] = { ArrowLeft: [xIndex, -1], ArrowRight: [xIndex, 1], ArrowDown: [yIndex, -1], ArrowUp: [yIndex, 1] }[event.key] ?? [];
  if (axis === undefined) return;
  event.preventDefault();
  const within = (index, length) => Math.max(0, Math.min(length - 1, index));
  if (!data.isGrid) return choose(within((state.cell ?? 0) + step, data.cells));
  choose(cellAt(state.position.map((index, k) => (k === axis ? within(index + step, data.axes[k].values.length) : index))));
}

async function start() {
  const packed = Uint8Array.from(atob(data.blob), (character) => character.charCodeAt(0));
  buffer = await new Response(new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
  document.title = byId("title").textContent = data.title;
  byId("subtitle").textContent = data.subtitle;
  for (const [name, text] of Object.entries(data.texts)) {
    const details = element(byId("texts"), "details");
    element(details, "summary", name);
    element(details, "pre", text);
  }
  const refresh = () => (state.cell === null ? drawMap() : choose(data.isGrid ? cellAt(state.position) : state.cell));
  addControl("Colour by", ["verdict", ...data.variables.map((variable) => variable.name)], (index) => {
    state.variable = index - 1;
    drawMap();
  });
  data.axes.forEach((axis, k) => {
    if (!data.isGrid || data.shown.includes(k)) return;
    const labels = axis.name === "point" ? data.labels[0]?.values : undefined;
    addControl(axis.label, axis.values.map((value, row) => labels?.[row] || format(value)), (index) => {
      state.position[k] = index;
      refresh();
    });
  });
  byId("map").addEventListener("click", onClick);
  byId("map").addEventListener("keydown", onKey);
  addEventListener("resize", refresh);
  if (data.cells === 1) choose(0);
  else drawMap();
  document.body.dataset.ready = "yes";
}

start();
