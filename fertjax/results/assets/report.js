const PAGE_ROWS = 10, MOST_PRINTED_ROWS = 500, MOST_REASONS = 2000;
const byId = (id) => document.getElementById(id);
const payload = JSON.parse(byId("payload").textContent);

const toPairs = (columns) => columns.map((column) => [column.name, decode(column)]);
const keys = toPairs(payload.keys), shownKeys = toPairs(payload.shownKeys);
const tables = Object.fromEntries(
  Object.entries(payload.tables).map(([name, columns]) => [name, Object.fromEntries(toPairs(columns))]));
const { populations } = tables;
const nameOf = (index) => shownKeys.map(([, values]) => values[index]).filter(Boolean).join(", ") || "All data";
const linkTo = (index) => keys.map(([, values]) => encodeURIComponent(values[index])).join("/");

// Names, then the answer, then the checks.
const figures = Object.entries(populations).filter(([name]) => !["population", "message"].includes(name));
const isCheck = ([name]) => ["status", "model", "ess", "r_hat"].includes(name);
const columns = [...shownKeys, ...figures.filter((column) => !isCheck(column)), ...figures.filter(isCheck)];
const decimals = decimalsOf(columns, everyRow(populations));
const state = { rows: [], page: 0, pageRows: PAGE_ROWS, status: null, sort: null, direction: 1, chosen: 0 };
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
  const first = state.page * state.pageRows, rows = state.rows.slice(first, first + state.pageRows);
  const table = grid(columns, rows, decimals, sortButton);
  table.tHead.rows[0].cells[state.sort ?? -1]?.setAttribute("aria-sort", state.direction > 0 ? "ascending" : "descending");
  rows.forEach((row, place) => {
    const line = table.tBodies[0].rows[place];
    line.tabIndex = 0;
    line.dataset.row = row;
    line.onclick = () => visit(row);
    line.addEventListener("keydown", (event) => event.key === "Enter" && visit(row));
  });
  byId("rows").replaceChildren(table);
  const count = state.rows.length.toLocaleString("en");
  byId("shown").textContent = rows.length ? `${first + 1} to ${first + rows.length} of ${count}.` : "No match.";
  byId("previous").disabled = !state.page;
  byId("next").disabled = first + PAGE_ROWS >= state.rows.length;
  highlight();
  fitTables();
}

function highlight() {
  for (const line of byId("rows").querySelectorAll("tbody tr")) {
    line.setAttribute("aria-selected", Number(line.dataset.row) === state.chosen);
  }
}

function show(row) {
  const status = populations.status[row];
  state.chosen = row;
  byId("chosen").replaceChildren(`${nameOf(row)} `, chip(status));
  byId("message").textContent = populations.message[row];
  byId("views").replaceChildren(...(status === "invalid" ? [] : payload.detail.flatMap((view) => draw(view, row))));
  const isDrawn = byId("views").childElementCount > 0;
  if (!isDrawn && status !== "invalid") byId("views").append(element("p", { class: "quiet" }, "Its figures are in the CSV files."));
  byId("through-time").replaceChildren(...(isDrawn && payload.throughTime && tables.timeline ? throughTime(payload.throughTime, tables, row) : []));
  highlight();
  fitTables();
}

function visit(row) {
  const address = `#${linkTo(row)}`;
  if (location.hash !== address) history.pushState(null, "", address);
  byId("unknown").textContent = "";
  show(row);
  byId("detail").scrollIntoView({ block: "nearest" });
}

function followAddress() {
  const isNamed = location.hash.length > 1, wanted = decoded(location.hash.slice(1));
  const row = isNamed ? everyRow(populations).find((row) => decoded(linkTo(row)) === wanted) : undefined;
  const shown = row ?? Math.max(0, populations.status.findIndex((status) => status !== "invalid"));
  const isUnknown = isNamed && row === undefined;
  byId("unknown").textContent = isUnknown ? `This report has no population “${wanted}”. It shows ${nameOf(shown)} instead.` : "";
  state.page = Math.floor(Math.max(0, state.rows.indexOf(shown)) / PAGE_ROWS);
  list();
  show(shown);
  if (isNamed) byId("detail").scrollIntoView({ block: "nearest" });
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function linkButton(button, row) {
  button.textContent = nameOf(row);
  button.onclick = () => visit(row);
  return button;
}

function listReasons() {
  const rows = everyRow(populations).filter((row) => needsLook(populations.status[row]));
  const items = rows.slice(0, MOST_REASONS).map((row) =>
    element("li", {}, chip(populations.status[row]), " ", linkButton(element("button", { class: "link" }), row), `: ${populations.message[row]}`));
  if (rows.length > MOST_REASONS) items.push(element("li", {}, "The others are in status.csv."));
  byId("every-reason")?.replaceChildren(...items);
}

// Paper has no pages to turn, and nothing to unfold.
function setForPaper(isPaper) {
  Object.assign(state, { page: 0, pageRows: isPaper ? MOST_PRINTED_ROWS : PAGE_ROWS });
  const reasons = byId("every-reason");
  if (reasons) reasons.parentElement.open = isPaper && reasons.childElementCount <= MOST_PRINTED_ROWS;
  list();
  if (isPaper) for (const table of document.querySelectorAll("table")) table.classList.remove("cards");
}

const chips = document.querySelectorAll("button[data-status]");
for (const button of chips) {
  button.onclick = () => {
    state.status = state.status === button.dataset.status ? null : button.dataset.status;
    for (const other of chips) other.setAttribute("aria-pressed", other.dataset.status === state.status);
    refilter();
    byId("list").scrollIntoView({ block: "nearest" });
  };
}
for (const link of document.querySelectorAll("button[data-population]")) linkButton(link, Number(link.dataset.population));
byId("search").oninput = refilter;
byId("search").addEventListener("keydown", (event) => event.key === "Enter" && state.rows.length && visit(state.rows[0]));
byId("previous").onclick = () => { state.page -= 1; list(); };
byId("next").onclick = () => { state.page += 1; list(); };
byId("overview").append(...payload.overview.flatMap((view) => draw(view)));
byId("answer").hidden = !byId("overview").childElementCount;
byId("controls").hidden = populations.status.length < 2;
window.onpopstate = followAddress;
window.onresize = fitTables;
window.onbeforeprint = () => setForPaper(true);
window.onafterprint = () => setForPaper(false);
listReasons();
refilter();
followAddress();
