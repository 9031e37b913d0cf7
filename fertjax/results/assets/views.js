const everyRow = (table) => Array.from(Object.values(table)[0], (_, row) => row);
const panel = (title, content, kind = "") => element("div", { class: `panel ${kind}` }, element("h3", {}, title), ...content);
const WIDE_COLUMNS = 9;

function numbersOf(table, rows, title, ...hidden) {
  const isFilled = (values) => rows.some((row) => values[row] !== "" && !Number.isNaN(values[row]));
  const columns = Object.entries(table).filter(([name, values]) => !["population", ...hidden].includes(name) && isFilled(values));
  return scrolling(grid(columns, rows), title);
}

// A view with `choose` shows one value of that column at a time, starting from the last.
function withChoice(view, table, contentOf) {
  const values = [...new Set(table[view.choose])].sort((a, b) => a - b), holder = element("div");
  const menu = element("select", {}, ...values.map((value) => element("option", {}, String(value))));
  menu.selectedIndex = values.length - 1;
  menu.onchange = () => {
    holder.replaceChildren(...contentOf((shown, row) => shown[view.choose][row] === values[menu.selectedIndex]));
    fitTables();
  };
  menu.onchange();
  return [element("label", {}, `${inWords(view.choose)} `, menu), holder];
}

// A table with a column `panel` gives one chart for each of its values.
function draw(view, population) {
  const table = tables[view.table], panels = new Map();
  const rowsOf = (shown) => everyRow(shown).filter((row) => population === undefined || shown.population[row] === population);
  for (const row of rowsOf(table)) {
    const title = table.panel ? table.panel[row] : view.title;
    if (!panels.has(title)) panels.set(title, []);
    panels.get(title).push(row);
  }
  return Array.from(panels, ([title, rows]) => {
    const contentOf = (isShown = () => true) => {
      const shown = rows.filter((row) => isShown(table, row)), hidden = view.choose ? [view.choose] : [];
      return view.layers
        ? chart(view, table, shown, (name) => [tables[name], rowsOf(tables[name])])
        : [numbersOf(table, shown, title, ...hidden)];
    };
    const note = view.note ? [element("p", { class: "quiet" }, view.note)] : [];
    const isWide = !view.layers && (Object.keys(table).length > WIDE_COLUMNS || "message" in table || view.wide);
    const kind = view.layers ? "figure" : isWide ? "wide" : "";
    return panel(title, [...(view.choose ? withChoice(view, table, contentOf) : contentOf()), ...note], kind);
  });
}
