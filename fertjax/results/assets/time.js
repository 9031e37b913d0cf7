const RAMP = [[255, 255, 229], [161, 218, 180], [65, 182, 196], [34, 94, 168], [8, 29, 88]];

function shade(share) {
  const at = Math.min(Math.max(share, 0), 0.9999) * (RAMP.length - 1), low = Math.floor(at);
  return `rgb(${RAMP[low].map((part, i) => Math.round(part + (at - low) * (RAMP[low + 1][i] - part)))})`;
}

function heatMap(view, cells) {
  const years = [...new Set(cells.map((cell) => cell.year))].sort((a, b) => a - b);
  const step = Math.min(...years.slice(1).map((year, i) => year - years[i]));
  const ages = [...new Set(cells.flatMap((cell) => [cell.age - cell.width / 2, cell.age + cell.width / 2]))];
  const x = scale([years[0] - step / 2, years.at(-1) + step / 2], FRAME.left, FRAME.width - FRAME.right, true);
  const y = scale(ages, FRAME.height - FRAME.bottom, FRAME.top, true);
  const top = cells.reduce((most, cell) => Math.max(most, cell.rate), 0);
  const tiles = cells.map(({ year, age, width, rate }) =>
    element("rect", {
      x: x(year - step / 2), width: x(step) - x(0), y: y(age + width / 2), height: y(0) - y(width),
      fill: shade(rate / top), "shape-rendering": "crispEdges",
    }));
  const svg = element("svg", { viewBox: `0 0 ${FRAME.width} ${FRAME.height}`, role: "img", "aria-label": `${view.unit} by age and year` }, ...axes(view, x, y));
  for (const tile of tiles) svg.append(tile);
  const ramp = element("i", { class: "ramp" });
  ramp.style.background = `linear-gradient(to right, ${RAMP.map((colour) => `rgb(${colour})`)})`;
  return [svg, element("div", { class: "legend" }, `${view.unit}: 0`, ramp, top.toFixed(2))];
}

// All the years of the place that a population belongs to.
function throughTime(view, keys, tables, population) {
  const years = keys.find(([name]) => name === view.year)[1];
  const others = keys.filter(([name]) => !view.ids.includes(name)).map(([, values]) => values);
  const members = new Set(everyRow(tables.populations).filter((row) => others.every((values) => values[row] === values[population])));
  const rowsOf = (table) => everyRow(table).filter((row) => members.has(table.population[row]));
  const { summary, rates } = tables, yearOf = (table, row) => Number(years[table.population[row]]);
  const cells = rowsOf(rates)
    .map((row) => ({ year: yearOf(rates, row), age: rates.age[row], width: rates.age_width?.[row] ?? 1, rate: rates[view.rate][row] }))
    .filter((cell) => Number.isFinite(cell.rate));
  if (new Set(cells.map((cell) => cell.year)).size < 3) return [];
  const own = rowsOf(summary).sort((a, b) => yearOf(summary, a) - yearOf(summary, b));
  const dated = { ...summary, year: Object.fromEntries(own.map((row) => [row, yearOf(summary, row)])) };
  const panel = (title, content) => element("div", {}, element("h3", {}, title), ...content);
  return [
    ...Object.entries(view.charts).map(([name, drawn]) =>
      panel(drawn.title, chart(drawn, dated, own.filter((row) => summary.parameter[row] === name), () => ""))),
    panel("Rates by age and year", heatMap(view, cells)),
  ];
}
