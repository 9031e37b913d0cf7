"use strict";

const BLUE = "#0072b2", ORANGE = "#d55e00";
const PALETTE = [BLUE, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", ORANGE, "#1c1c1c", "#8c6d31"];
const MOST_NAMED = 40, LONGEST_NAME_BESIDE = 24;
// A phone gets a narrower frame, so that its text is not scaled down.
const IS_NARROW = matchMedia("(max-width: 600px)").matches;
const FRAME = { width: IS_NARROW ? 360 : 540, height: 290, left: 66, right: 16, top: 10, bottom: 44 };
const needsLook = (status) => Boolean(status) && status !== "ok";

// Text is only ever added as a text node, so no label can become markup.
function element(tag, attributes = {}, ...children) {
  const isSvg = ["svg", "path", "line", "circle", "rect", "polygon", "text", "title"].includes(tag);
  const node = isSvg
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function scale(values, from, to, wholeTicks, ticks = IS_NARROW ? 5 : 7) {
  let low = Math.min(...values), high = Math.max(...values);
  const margin = (high - low) * 0.03 || Math.abs(high) * 0.05 || 1;
  high += margin;
  if (low !== 0 || wholeTicks || high === margin) low -= margin;
  const rough = Math.max((high - low) / ticks, wholeTicks ? 1 : 0);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((multiple) => multiple * unit >= rough);
  const digits = Math.min(20, Math.max(0, -Math.floor(Math.log10(step) + 1e-9)));
  const place = (value) => from + ((value - low) / (high - low)) * (to - from);
  place.ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) {
    place.ticks.push([place(n * step), (n * step).toFixed(digits)]);
  }
  return place;
}

function axes(view, x, y) {
  const { width, height, left, right, top, bottom } = FRAME;
  const label = (text, at) => element("text", { "text-anchor": "middle", fill: "#333", ...at }, text);
  const rule = (at, stroke) => element("line", { ...at, stroke });
  const floor = height - bottom;
  const parts = [
    ...y.ticks.flatMap(([at, text]) => [
      rule({ x1: left, x2: width - right, y1: at, y2: at }, Number(text) ? "#e6e6e6" : "#999"),
      label(text, { x: left - 6, y: at + 4, "text-anchor": "end" }),
    ]),
    ...x.ticks.flatMap(([at, text]) => [
      rule({ x1: at, x2: at, y1: floor, y2: floor + 4 }, "#555"),
      label(text, { x: at, y: floor + 18 }),
    ]),
    rule({ x1: left, x2: width - right, y1: floor, y2: floor }, "#555"),
    label(view.axes[0], { x: (left + width - right) / 2, y: height - 6 }),
    label(view.axes[1], { transform: `translate(13 ${(top + floor) / 2}) rotate(-90)` }),
  ];
  if (view.rule) {
    const at = x(view.rule);
    parts.push(rule({ x1: at, x2: at, y1: top, y2: floor, "stroke-dasharray": "4 3" }, "#555"));
    parts.push(label("observed", { x: at - 5, y: top + 10, "text-anchor": "end" }));
  }
  return parts;
}

function marks(layer, points, x, y, opacity, place) {
  const colour = PALETTE[place % PALETTE.length];
  const along = (list, side) => list.map((point) => `${x(point.x)} ${y(point.y[side])}`).join("L");
  const ends = (p) => [x(p.x - p.width / 2), x(p.x + p.width / 2)];
  switch (layer.mark) {
    case "band": {
      const box = (p) => `M${ends(p)[0]} ${y(p.y[0])}H${ends(p)[1]}V${y(p.y[1])}H${ends(p)[0]}Z`;
      const d = layer.width ? points.map(box).join("") : `M${along(points, 0)}L${along([...points].reverse(), 1)}Z`;
      return [element("path", { class: "band", d, fill: colour, opacity })];
    }
    case "line":
      return [element("path", { class: "line", d: `M${along(points, 0)}`, fill: "none", stroke: colour, "stroke-width": 2 })];
    case "dashes":
      return [element("path", { class: "dashes", d: `M${along(points, 0)}`, fill: "none", stroke: dashColour(layer), "stroke-width": 2, "stroke-dasharray": "6 4" })];
    case "steps":
      return points.map((p) =>
        element("line", { class: "step", x1: ends(p)[0], x2: ends(p)[1], y1: y(p.y[0]), y2: y(p.y[0]), stroke: "#1c1c1c", "stroke-width": 2 }, element("title", {}, p.hint)));
    case "bars":
      return points.map((p) =>
        element("line", { x1: x(p.x), x2: x(p.x), y1: y(p.y[0]), y2: y(p.y[1]), stroke: BLUE, "stroke-width": 2, opacity: 0.6 }));
    default: {
      const style = layer.series ? dotStyle(place) : { fill: "#1c1c1c" };
      return points.map((p) =>
        element("circle", { cx: x(p.x), cy: y(p.y[0]), ...(p.isChosen ? { r: 6, fill: ORANGE } : { r: layer.series ? 3.2 : 2.6, ...style }) }, element("title", {}, p.hint)));
    }
  }
}

const dashColour = (layer) => (layer.colour ? dotStyle(layer.colour - 1).stroke : ORANGE);

// Filled dots first, and hollow ones when the colours run out.
function dotStyle(place) {
  const colours = PALETTE.slice(1), colour = colours[place % colours.length];
  return { stroke: colour, "stroke-width": 1.4, fill: Math.floor(place / colours.length) % 2 ? "#fff" : colour };
}

function flag(x, y, hint) {
  const points = `${x},${y - 7} ${x + 6},${y + 5} ${x - 6},${y + 5}`;
  return element("polygon", { class: "flag", points, fill: "#fbe3ad", stroke: "#8a3b00", "stroke-width": 1.5 }, element("title", {}, hint));
}

function key(kind, label, style = {}) {
  const swatch = element("i", { class: kind });
  Object.assign(swatch.style, style);
  return element("span", {}, swatch, label);
}

// All that the layers say of one row, such as "2010. Estimate: 1.820. 95% interval: 1.700 to 1.950".
function hintOf(view, layers, table, row) {
  const where = view.x === "rank" ? table.label[row] : Number(table[view.x][row].toFixed(2));
  const names = layers.flatMap((layer) => [view.series, layer.series]).map((name) => table[name]?.[row]);
  const figures = [...layers]
    .sort((a, b) => a.y.length - b.y.length)
    .filter((layer) => layer.y.every((name) => Number.isFinite(table[name]?.[row])))
    .map((layer) => `${layer.label}: ${layer.y.map((name) => inFull(table[name][row])).join(" to ")}`);
  const status = needsLook(table.status?.[row]) ? `Status: ${table.status[row]}` : "";
  return [...new Set(names), String(where), ...figures, status].filter(Boolean).join(". ");
}

// Few populations in order: a line each, with its name. A long name stands above its line.
function namedIntervals(view, table, rows) {
  const nameOfRow = (row) => table.label[row] + (needsLook(table.status?.[row]) ? ` (${table.status[row]})` : "");
  const longest = Math.max(...rows.map((row) => nameOfRow(row).length)), perLine = Math.floor(FRAME.width / 7.5);
  const isBeside = longest <= LONGEST_NAME_BESIDE - 8 * IS_NARROW, lines = Math.ceil(longest / perLine);
  const left = isBeside ? 22 + 7 * longest : 16, step = isBeside ? 17 : 16 + 14 * lines, floor = FRAME.top + step * rows.length;
  const values = rows.flatMap((row) => [table.lower[row], table.upper[row]]).concat(view.zero ? [0] : []);
  const x = scale(values, left, FRAME.width - FRAME.right, false, 5);
  const text = (words, at) => element("text", { fill: "#333", "text-anchor": "middle", ...at }, words);
  const parts = x.ticks.flatMap(([at, tick]) => [
    element("line", { x1: at, x2: at, y1: FRAME.top, y2: floor, stroke: Number(tick) ? "#e6e6e6" : "#999" }),
    text(tick, { x: at, y: floor + 16 }),
  ]);
  rows.forEach((row, place) => {
    const y = floor - step * place - 9, isChosen = row === view.chosen, hint = hintOf(view, view.layers, table, row);
    const weight = { "font-weight": isChosen ? 700 : 400 }, pieces = nameOfRow(row).match(new RegExp(`.{1,${perLine}}`, "gu")) ?? [];
    parts.push(
      ...pieces.map((piece, line) => text(piece, isBeside
        ? { x: left - 8, y: y + 4, "text-anchor": "end", ...weight }
        : { x: 2, y: y - 8 - 14 * (pieces.length - 1 - line), "text-anchor": "start", ...weight })),
      element("line", { class: "interval", x1: x(table.lower[row]), x2: x(table.upper[row]), y1: y, y2: y, stroke: isChosen ? ORANGE : BLUE, "stroke-width": 3, opacity: 0.6 }),
      needsLook(table.status?.[row])
        ? flag(x(table.mean[row]), y, hint)
        : element("circle", { cx: x(table.mean[row]), cy: y, r: 3, fill: "#1c1c1c" }, element("title", {}, hint)));
  });
  const svg = element("svg", { viewBox: `0 0 ${FRAME.width} ${floor + 24}`, role: "img", "aria-label": view.title }, ...parts);
  return [svg, element("div", { class: "legend" }, `${view.axes[1]}, with its ${view.layers[0].label}`)];
}

// Strips behind the marks, so that pointing anywhere near a year or an age gives its figures.
function pointerStrips(points, x) {
  const hints = new Map();
  for (const point of points) hints.set(point.x, (hints.get(point.x) ?? new Set()).add(point.hint));
  const places = [...hints.keys()].sort((a, b) => a - b), floor = FRAME.height - FRAME.bottom;
  return places.map((at, n) => {
    const from = n ? x((places[n - 1] + at) / 2) : FRAME.left;
    const to = n + 1 < places.length ? x((places[n + 1] + at) / 2) : FRAME.width - FRAME.right;
    const corners = `${from},${FRAME.top} ${to},${FRAME.top} ${to},${floor} ${from},${floor}`;
    return element("polygon", { class: "strip", points: corners }, element("title", {}, [...hints.get(at)].join("\n")));
  });
}

function pointsOf(view, layer, table, rows) {
  const beside = view.layers.filter((other) => other.table === layer.table);
  return rows
    .filter((row) => layer.y.every((name) => Number.isFinite(table[name]?.[row])))
    .map((row) => ({
      x: table[view.x][row],
      y: layer.y.map((name) => table[name][row]),
      series: table[layer.series ?? view.series]?.[row],
      isChosen: row === view.chosen,
      needsLook: needsLook(table.status?.[row]) && layer.y[0] === "mean",
      width: layer.width ? table[layer.width][row] : Number(layer.mark === "steps"),
      hint: hintOf(view, beside, table, row),
    }));
}

function chart(view, table, rows, rowsIn) {
  if (view.x === "rank" && rows.length <= MOST_NAMED) return namedIntervals(view, table, rows);
  const layers = view.layers
    .map((layer) => ({ layer, points: pointsOf(view, layer, ...(layer.table ? rowsIn(layer.table) : [table, rows])) }))
    .filter(({ points }) => points.length);
  if (!layers.length) return [element("p", { class: "quiet" }, "Nothing to draw.")];
  const all = layers.flatMap(({ points }) => points);
  const x = scale(all.flatMap((p) => [p.x - p.width / 2, p.x + p.width / 2]), FRAME.left, FRAME.width - FRAME.right, true);
  const heights = all.flatMap((point) => point.y).concat(view.zero ? [0] : []);
  const y = scale(heights, FRAME.height - FRAME.bottom, FRAME.top, false, 7);
  const description = `${view.axes[1]} by ${view.axes[0]}`;
  const svg = element("svg", { viewBox: `0 0 ${FRAME.width} ${FRAME.height}`, role: "img", "aria-label": description }, ...axes(view, x, y));
  const mainPoints = layers.filter(({ layer }) => !layer.table).flatMap(({ points }) => points);
  svg.append(...pointerStrips(mainPoints, x));
  const legend = element("div", { class: "legend" }), namesIn = (points) => [...new Set(points.map((point) => point.series))];
  layers.forEach(({ layer, points }, depth) => {
    const series = namesIn(layer.series ? points : mainPoints);
    series.forEach((name, place) => {
      const inSeries = points.filter((point) => point.series === name), dot = dotStyle(place);
      if (inSeries.length) svg.append(...marks(layer, inSeries, x, y, 0.16 + 0.1 * depth, place));
      if (layer.series) legend.append(key("dots", name, { background: dot.fill, outline: `1.4px solid ${dot.stroke}` }));
      else if (series.length > 1 && layer.mark === "line") legend.append(key("line", name, { background: PALETTE[place] }));
    });
    if (layer.mark === "band") legend.append(key("band", layer.label, { opacity: 0.16 + 0.22 * depth, background: series.length > 1 ? "#333" : "" }));
    else if (series.length === 1 && !layer.series) legend.append(key(layer.mark, layer.label, { borderColor: dashColour(layer) }));
  });
  const flagged = all.filter((point) => point.needsLook);
  svg.append(...flagged.map((point) => flag(x(point.x), y(point.y[0]), point.hint)));
  if (flagged.length) legend.append(key("flag", "Not ok"));
  return [svg, legend];
}
