"use strict";

const BLUE = "#0072b2", ORANGE = "#d55e00";
const PALETTE = [BLUE, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", ORANGE, "#1c1c1c", "#8c6d31"];
const MOST_NAMED = 40;
const FRAME = { width: 540, height: 290, left: 62, right: 14, top: 10, bottom: 44 };

// Text is only ever added as a text node, so no label can become markup.
function element(tag, attributes = {}, ...children) {
  const isSvg = ["svg", "path", "line", "circle", "rect", "text", "title"].includes(tag);
  const node = isSvg
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function scale(values, from, to, wholeTicks, ticks = 7) {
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

function marks(layer, points, x, y, opacity, colour) {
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
      return [element("path", { class: "dashes", d: `M${along(points, 0)}`, fill: "none", stroke: ORANGE, "stroke-width": 2, "stroke-dasharray": "6 4" })];
    case "steps":
      return points.map((p) =>
        element("line", { class: "step", x1: ends(p)[0], x2: ends(p)[1], y1: y(p.y[0]), y2: y(p.y[0]), stroke: "#1c1c1c", "stroke-width": 2 }, element("title", {}, p.hint())));
    case "bars":
      return points.map((p) =>
        element("line", { x1: x(p.x), x2: x(p.x), y1: y(p.y[0]), y2: y(p.y[1]), stroke: BLUE, "stroke-width": 2, opacity: 0.6 }));
    default:
      return points.map((p) =>
        element("circle", { cx: x(p.x), cy: y(p.y[0]), r: p.isChosen ? 6 : 2.6, fill: p.isChosen ? ORANGE : "#1c1c1c" }, element("title", {}, p.hint())));
  }
}

// Few populations in order: a line each, with its name.
function namedIntervals(view, table, rows, hint) {
  const left = 190, step = 17, floor = FRAME.top + step * rows.length, right = FRAME.width - FRAME.right;
  const x = scale(rows.flatMap((row) => [table.lower[row], table.upper[row]]).concat(view.zero ? [0] : []), left, right, false, 5);
  const text = (words, at) => element("text", { fill: "#333", "text-anchor": "middle", ...at }, words);
  const parts = x.ticks.flatMap(([at, tick]) => [
    element("line", { x1: at, x2: at, y1: FRAME.top, y2: floor, stroke: Number(tick) ? "#e6e6e6" : "#999" }),
    text(tick, { x: at, y: floor + 16 }),
  ]);
  rows.forEach((row, place) => {
    const y = floor - step * (place + 0.5), name = table.label[row], colour = row === view.chosen ? ORANGE : BLUE;
    parts.push(
      text(name.length > 26 ? `${name.slice(0, 25)}…` : name, { x: left - 8, y: y + 4, "text-anchor": "end", "font-weight": row === view.chosen ? 700 : 400 }),
      element("line", { class: "interval", x1: x(table.lower[row]), x2: x(table.upper[row]), y1: y, y2: y, stroke: colour, "stroke-width": 3, opacity: 0.6 }),
      element("circle", { cx: x(table.mean[row]), cy: y, r: 3, fill: "#1c1c1c" }, element("title", {}, hint(row, "mean"))));
  });
  parts.push(text(`${view.axes[1]}, with its ${view.layers[0].label}`, { x: FRAME.width / 2, y: floor + 36 }));
  return [element("svg", { viewBox: `0 0 ${FRAME.width} ${floor + FRAME.bottom}`, role: "img", "aria-label": view.title }, ...parts)];
}

function chart(view, ownTable, ownRows, hint, rowsIn) {
  if (view.x === "rank" && ownRows.length <= MOST_NAMED) return namedIntervals(view, ownTable, ownRows, hint);
  const layers = view.layers
    .map((layer) => {
      const [table, rows] = layer.table ? rowsIn(layer.table) : [ownTable, ownRows];
      const points = rows.map((row) => ({
        x: table[view.x][row],
        y: layer.y.map((name) => table[name]?.[row]),
        series: table[view.series]?.[row],
        isChosen: row === view.chosen,
        width: layer.width ? table[layer.width][row] : Number(layer.mark === "steps"),
        hint: () => hint(row, layer.y[0]),
      }));
      return { layer, points: points.filter((point) => point.y.every(Number.isFinite)) };
    })
    .filter(({ points }) => points.length);
  if (!layers.length) return [element("p", { class: "quiet" }, "Nothing to draw.")];
  const all = layers.flatMap(({ points }) => points);
  const x = scale(all.flatMap((p) => [p.x - p.width / 2, p.x + p.width / 2]), FRAME.left, FRAME.width - FRAME.right, true);
  const heights = all.flatMap((point) => point.y).concat(view.zero ? [0] : []);
  const y = scale(heights, FRAME.height - FRAME.bottom, FRAME.top, false);
  const description = `${view.axes[1]} by ${view.axes[0]}`;
  const svg = element("svg", { viewBox: `0 0 ${FRAME.width} ${FRAME.height}`, role: "img", "aria-label": description }, ...axes(view, x, y));
  const legend = element("div", { class: "legend" });
  const series = [...new Set(all.map((point) => point.series))];
  const key = (kind, label, style) => {
    const swatch = element("i", { class: kind });
    Object.assign(swatch.style, style);
    legend.append(element("span", {}, swatch, label));
  };
  layers.forEach(({ layer, points }, depth) => {
    series.forEach((name, place) => {
      const own = points.filter((point) => point.series === name), colour = PALETTE[place];
      if (own.length) svg.append(...marks(layer, own, x, y, 0.16 + 0.1 * depth, colour));
      if (series.length > 1 && layer.mark === "line") key("line", name, { background: colour });
    });
    if (layer.mark === "band") key("band", layer.label, { opacity: 0.16 + 0.22 * depth, background: series.length > 1 ? "#333" : "" });
    else if (series.length === 1) key(layer.mark, layer.label, {});
  });
  return [svg, legend];
}
