const isNumeric = (values) => !Array.isArray(values);
const ESTIMATES = /^(mean|median|lower|upper|tfr|last_tfr|ml|estimate|bias|drift|difference)$/;
const SHORT_TEXT = 12;
const PERCENTAGES = /^(misfit|relative_error|borrowed)$/;

function inWords(name) {
  if (Object.hasOwn(payload.words, name)) return payload.words[name];
  const text = name.replace(/^rate_(\d+)_/, "rate at $1 to ").replaceAll("_", " ").replace(/\btfr\b/, "TFR");
  return text.length > 1 ? text[0].toUpperCase() + text.slice(1) : text;
}

function decimalsFor(size) {
  if (size >= 100) return 1;
  return size >= 0.01 || !size ? 3 : Math.min(10, 1 - Math.floor(Math.log10(size)));
}

const inFull = (value) => value.toFixed(Number.isInteger(value) ? 0 : decimalsFor(Math.abs(value)));

// One number of decimals for each column. An estimate and the ends of its interval share theirs.
function decimalsOf(columns, rows) {
  const sizes = (group) => rows
    .map((row) => Math.max(0, ...group.map(([, values]) => Math.abs(values[row])).filter(Number.isFinite)))
    .filter(Boolean).sort((a, b) => a - b);
  const estimates = columns.filter(([name, values]) => ESTIMATES.test(name) && isNumeric(values));
  return columns.map((column) => {
    const [name, values] = column, group = estimates.includes(column) ? estimates : [column];
    if (!isNumeric(values)) return 0;
    const areWhole = group.every(([, values]) => rows.every((row) => !(values[row] % 1)));
    if (/^ess/.test(name) || (areWhole && !/^(r_hat|tfr|delta_aic)$/.test(name))) return 0;
    if (/aic$|bic$|_gap$/.test(name)) return 1;
    const ordered = sizes(group);
    return decimalsFor(ordered[group === estimates ? 0 : Math.floor(ordered.length / 4)]);
  });
}

const chip = (status, text = status) => element("span", { class: `chip ${status}` }, text);

function cell(value, name, decimals) {
  if (name === "status" && needsLook(value)) return chip(value);
  if (typeof value === "string") return name === "parameter" && /_|^tfr$|^completeness$/.test(value) ? inWords(value) : value;
  if (!Number.isFinite(value)) return "";
  return PERCENTAGES.test(name) ? `${(100 * value).toFixed(1)}%` : value.toFixed(decimals).replace(/^-(?=[0.]+$)/, "");
}

function grid(columns, rows, decimals = decimalsOf(columns, rows), heading = inWords) {
  const align = (values) => (isNumeric(values) ? { class: "number" } : {});
  const head = columns.map(([name, values], index) => element("th", { scope: "col", ...align(values) }, heading(name, index)));
  const body = rows.map((row) =>
    element("tr", {}, ...columns.map(([name, values], index) =>
      element("td", { "data-label": head[index].textContent, ...align(values) }, cell(values[row], name, decimals[index])))));
  for (const line of body) for (const td of line.cells) td.classList.toggle("short", td.textContent.length <= SHORT_TEXT);
  return element("table", {}, element("thead", {}, element("tr", {}, ...head)), element("tbody", {}, ...body));
}

// A long table scrolls under its headings, by keyboard too.
function scrolling(table, title) {
  const box = element("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": title }, table);
  return element("div", {}, box, element("p", { class: "quiet on-screen" }, `${table.tBodies[0].rows.length} rows: scroll for the rest.`));
}

// A table that is wider than its room shows each row as a card, so that nothing is cut off.
function fitTables() {
  const tables = [...document.querySelectorAll("table")];
  for (const table of tables) table.classList.remove("cards");
  const tooWide = tables.filter((table) => table.offsetWidth > table.parentElement.clientWidth + 1);
  for (const table of tooWide) table.classList.add("cards");
  // Some browsers draw no scroll bar.
  for (const box of document.querySelectorAll(".scroll")) box.nextElementSibling.hidden = box.scrollHeight <= box.clientHeight + 1;
}
