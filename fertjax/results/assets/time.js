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

// All the years of the place that a population belongs to, and all the places of its year.
function throughTime(view, tables, population) {
  const { summary, rates, timeline } = tables;
  const at = new Map(everyRow(timeline).map((row) => [timeline.population[row], row]));
  const when = (name, table, row) => timeline[name]?.[at.get(table.population[row])];
  const sharing = (table, ...names) =>
    everyRow(table).filter((row) => names.every((name) => when(name, table, row) === timeline[name]?.[at.get(population)]));
  const column = (rows, value) => Object.fromEntries(rows.map((row, place) => [row, value(row, place)]));

  const cells = sharing(rates, "place")
    .map((row) => ({ year: when("year", rates, row), age: rates.age[row], width: rates.age_width?.[row] ?? 1, rate: rates[view.rate][row] }))
    .filter((cell) => Number.isFinite(cell.rate));
  if (new Set(cells.map((cell) => cell.year)).size < 3) return [];
  const ofPlace = sharing(summary, "place").sort((a, b) => when("year", summary, a) - when("year", summary, b));
  const dated = { ...summary };
  for (const name of ["year", "raw", "whole"]) dated[name] = column(ofPlace, (row) => when(name, summary, row));
  const statusOf = (row) => tables.populations.status[summary.population[row]];
  dated.status = column(ofPlace, statusOf);
  const rowsOf = (name) => ofPlace.filter((row) => summary.parameter[row] === name);
  const panels = Object.entries(view.charts).map(([name, drawn]) => panel(drawn.title, chart(drawn, dated, rowsOf(name)), "figure"));
  const years = rowsOf("tfr"), valuesOf = (name) => Float64Array.from(years, (row) => dated[name][row]);
  const byYear = { year: valuesOf("year"), tfr: valuesOf("mean"), lower: valuesOf("lower"), upper: valuesOf("upper"), status: years.map(statusOf) };
  panels.push(panel("By year", [numbersOf(byYear, everyRow(byYear), "The TFR by year")]));
  panels.push(panel("Rates by age and year", heatMap(view, cells), "figure"));

  const peers = sharing(summary, "year", "set")
    .filter((row) => summary.parameter[row] === "tfr" && Number.isFinite(summary.mean[row]))
    .sort((a, b) => summary.mean[a] - summary.mean[b]);
  if (peers.length < 2) return panels;
  const ordered = { ...summary, status: column(peers, statusOf), rank: column(peers, (_, place) => place + 1), label: column(peers, (row) => nameOf(summary.population[row])) };
  const chosen = peers.find((row) => summary.population[row] === population);
  return [...panels, panel(view.peers.title, chart({ ...view.peers, chosen }, ordered, peers), "figure")];
}
