const PAGE_ROWS = 10;
const byId = (id) => document.getElementById(id);
const payload = JSON.parse(byId("payload").textContent);

const toPairs = (columns) => columns.map((column) => [column.name, decode(column)]);
const keys = toPairs(payload.keys), shownKeys = toPairs(payload.shownKeys);
const tables = Object.fromEntries(
  Object.entries(payload.tables).map(([name, columns]) => [name, Object.fromEntries(toPairs(columns))]));
const { populations } = tables;
const everyRow = (table) => Array.from(Object.values(table)[0], (_, row) => row);
const nameOf = (index) => shownKeys.map(([, values]) => values[index]).filter(Boolean).join(", ") || "All data";
const linkTo = (index) => keys.map(([, values]) => encodeURIComponent(values[index])).join("/");
const isNumeric = (values) => !Array.isArray(values);

function inWords(name) {
  if (Object.hasOwn(payload.words, name)) return payload.words[name];
  const text = name.replace(/^rate_(\d+)_/, "rate at $1 to ").replaceAll("_", " ").replace(/\btfr\b/, "TFR");
  return text.length > 1 ? text[0].toUpperCase() + text.slice(1) : text;
}

function format(value, name) {
  if (typeof value === "string") return name === "parameter" && /_|^tfr$/.test(value) ? inWords(value) : value;
  if (!Number.isFinite(value)) return "";
  if (/^(misfit|relative_error|borrowed)$/.test(name)) return `${(100 * value).toFixed(1)}%`;
  if (/^ess/.test(name) || (Number.isInteger(value) && !/^(lower|upper|mean|ml|r_hat|tfr)$/.test(name))) return value.toFixed(0);
  const size = Math.abs(value);
  if (size >= 100) return value.toFixed(1);
  return size >= 0.01 || size === 0 ? value.toFixed(3) : value.toPrecision(2);
}

function grid(columns, rows, heading = inWords) {
  const align = (values) => (isNumeric(values) ? { class: "number" } : {});
  const head = columns.map(([name, values], index) => element("th", align(values), heading(name, index)));
  const body = rows.map((row) =>
    element("tr", {}, ...columns.map(([name, values]) => element("td", align(values), format(values[row], name)))));
  return element("table", {}, element("thead", {}, element("tr", {}, ...head)), element("tbody", {}, ...body));
}

// A table with a column `panel` gives one chart for each of its values.
function draw(view, population) {
  const table = tables[view.table], panels = new Map();
  for (const row of everyRow(table)) {
    if (population !== undefined && table.population[row] !== population) continue;
    const title = table.panel ? table.panel[row] : view.title;
    if (!panels.has(title)) panels.set(title, []);
    panels.get(title).push(row);
  }
  const hint = (row, name) =>
    `${view.x === "rank" ? table.label[row] : table[view.x][row]}: ${format(table[name][row], name)}`;
  const rowsIn = (name) => [tables[name], everyRow(tables[name]).filter((row) => tables[name].population[row] === population)];
  const columns = Object.entries(table).filter(([name]) => name !== "population");
  return Array.from(panels, ([title, rows]) => {
    const content = view.layers ? chart(view, table, rows, hint, rowsIn) : [grid(columns, rows)];
    const note = view.note ? [element("p", { class: "quiet" }, view.note)] : [];
    return element("div", { class: "scroll" }, element("h3", {}, title), ...content, ...note);
  });
}

// Names, then numbers, then the rest: a narrow screen shows only the first columns.
const figures = Object.entries(populations).filter(([name]) => !["population", "message"].includes(name));
const isCheck = ([name, values]) => !isNumeric(values) || ["ess", "r_hat"].includes(name);
const columns = [...shownKeys, ...figures.filter((column) => !isCheck(column)), ...figures.filter(isCheck)];
const state = { rows: [], page: 0, status: null, sort: null, direction: 1, chosen: 0 };
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
let searchable;

function comparer(values) {
  if (isNumeric(values)) {
    return (a, b) => Number.isNaN(values[a]) - Number.isNaN(values[b]) || state.direction * (values[a] - values[b]);
  }
  const sorted = [...new Set(values)].sort(new Intl.Collator("en", { numeric: true }).compare);
  const rank = new Map(sorted.map((label, place) => [label, place]));
  return (a, b) => state.direction * (rank.get(values[a]) - rank.get(values[b]));
}

function refilter() {
  const words = folded(byId("search").value).split(/[\s,]+/).filter(Boolean);
  if (words.length && !searchable) {
    const texts = [...[...keys, ...columns].map(([, values]) => values).filter(Array.isArray), populations.message];
    searchable = everyRow(populations).map((row) => folded(texts.map((values) => values[row]).join(" ")));
  }
  state.rows = everyRow(populations).filter((row) =>
    (!state.status || populations.status[row] === state.status) && words.every((word) => searchable[row].includes(word)));
  if (state.sort !== null) state.rows.sort(comparer(columns[state.sort][1]));
  state.page = 0;
  list();
}

function sortButton(name, index) {
  const button = element("button", { title: "Sort" }, index < shownKeys.length ? name : inWords(name));
  button.onclick = () => {
    state.direction = state.sort === index ? -state.direction : 1;
    state.sort = index;
    refilter();
    byId("rows").querySelectorAll("th button")[index].focus();
  };
  return button;
}

function list() {
  const first = state.page * PAGE_ROWS, rows = state.rows.slice(first, first + PAGE_ROWS);
  const table = grid(columns, rows, sortButton);
  table.tHead.rows[0].cells[state.sort ?? -1]?.setAttribute("aria-sort", state.direction > 0 ? "ascending" : "descending");
  rows.forEach((row, place) => {
    const line = table.tBodies[0].rows[place];
    line.tabIndex = 0;
    line.dataset.row = row;
    line.onclick = () => choose(row, true);
    line.onkeydown = (event) => event.key === "Enter" && choose(row, true);
  });
  byId("rows").replaceChildren(table);
  const count = state.rows.length.toLocaleString("en");
  byId("shown").textContent = rows.length ? `${first + 1} to ${first + rows.length} of ${count}. Choose a row to see it below.` : "No match.";
  byId("previous").disabled = !state.page;
  byId("next").disabled = first + PAGE_ROWS >= state.rows.length;
  highlight();
}

function highlight() {
  for (const line of byId("rows").querySelectorAll("tbody tr")) {
    line.setAttribute("aria-selected", Number(line.dataset.row) === state.chosen);
  }
}

function choose(row, reveal) {
  const status = populations.status[row];
  state.chosen = row;
  byId("chosen").replaceChildren(`${nameOf(row)} `, element("span", { class: `chip ${status}` }, status));
  byId("message").textContent = populations.message[row];
  byId("views").replaceChildren(...(status === "invalid" ? [] : payload.detail.flatMap((view) => draw(view, row))));
  const isDrawn = byId("views").childElementCount > 0;
  if (!isDrawn && status !== "invalid") byId("views").append(element("p", { class: "quiet" }, "Its figures are in the CSV files."));
  byId("through-time").replaceChildren(...(isDrawn && payload.throughTime && tables.timeline ? throughTime(payload.throughTime, tables, row) : []));
  highlight();
  if (reveal) history.replaceState(null, "", `#${linkTo(row)}`);
  if (reveal) byId("detail").scrollIntoView({ block: "nearest" });
}

const chips = document.querySelectorAll("button[data-status]");
for (const chip of chips) {
  chip.onclick = () => {
    state.status = state.status === chip.dataset.status ? null : chip.dataset.status;
    for (const other of chips) other.setAttribute("aria-pressed", other.dataset.status === state.status);
    refilter();
    byId("list").scrollIntoView({ block: "nearest" });
  };
}
for (const link of document.querySelectorAll("button[data-population]")) {
  link.textContent = nameOf(link.dataset.population);
  link.onclick = () => choose(Number(link.dataset.population), true);
}
byId("search").oninput = refilter;
byId("previous").onclick = () => { state.page -= 1; list(); };
byId("next").onclick = () => { state.page += 1; list(); };
byId("overview").append(...payload.overview.flatMap((view) => draw(view)));
byId("list").querySelector(".controls").style.display = populations.status.length > 1 ? "" : "none";
refilter();

function followLink() {
  const row = location.hash.length > 1 ? everyRow(populations).find((row) => `#${linkTo(row)}` === location.hash) : undefined;
  if (row !== undefined) state.page = Math.floor(Math.max(0, state.rows.indexOf(row)) / PAGE_ROWS);
  list();
  choose(row ?? Math.max(0, populations.status.findIndex((status) => status !== "invalid")), row !== undefined);
}
window.onhashchange = followLink;
followLink();
