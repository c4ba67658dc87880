// Tables to sort, search and page through. Labels reach the page only as text nodes.
const PAGE_ROWS = 12, MOST_ROWS = 3000;

function button(text, action, className = "") {
  const node = Object.assign(document.createElement("button"), { textContent: text, className });
  node.addEventListener("click", action);
  return node;
}

/** Phones hide scroll bars, so a box says when it has more to the right. */
const markWide = (box) => box.classList.toggle("wide", box.scrollWidth > box.clientWidth + 1);
const widthWatcher = new ResizeObserver((changes) => requestAnimationFrame(() =>
  changes.forEach(({ target }) => markWide(target.closest(".scroll")))));
document.querySelectorAll(".scroll, .scroll > *").forEach((node) => widthWatcher.observe(node));

/** A row holds a condition or a gene as its position, or as text if there is no plot of it. */
const linkColumn = (name, title, ids, key) => ({
  value: (row) => (typeof row[name] === "number" ? title(row[name]) : row[name]),
  id: (row) => ids[row[name]],
  pick: (row) => typeof row[name] === "number" && (() => pickers[key](row[name])),
});
// By kind. A column with a `format` holds numbers, and `pick` gives what a click on a cell does.
const COLUMNS = {
  condition: (name) => linkColumn(name, conditionName, data.ids, "condition"),
  gene: (name) => linkColumn(name, geneTitle, data.genes, "gene"),
  number: () => ({ format: numberText, className: "number" }),
  count: () => ({ format: countText, className: "number" }),
  prose: () => ({ className: "prose" }),
  text: () => ({}),
};
const column = (kind, name, title, more) =>
  ({ name, title, value: (row) => row[name], className: "", ...COLUMNS[kind](name), ...more });

/** The rows and the columns of a table from listings.py. */
const rowsOf = ({ columns }) => columns[0].values.map((_, i) =>
  Object.fromEntries(columns.map(({ name, values, labels }) => [name, labels ? labels[values[i]] : values[i]])));
const columnsOf = ({ columns }) =>
  columns.filter(({ title }) => title).map(({ kind, name, title }) => column(kind, name, title));

/** Its search, order, first row and length are in the address, under `keys`. */
class Listing {
  constructor(id, columns, rows = []) {
    Object.assign(this, { columns, rows, table: element(id), words: new WeakMap() });
    this.keys = Object.fromEntries(["search", "sort", "from", "long"].map((key) => [key, `${id}.${key}`]));
    const { search, sort, from, long } = this.keys, input = this.part("input");
    const titles = this.table.tHead.insertRow();
    for (const { name, title, format } of columns) {
      const cell = Object.assign(document.createElement("th"), { className: format ? "number" : "" });
      const reorder = () => go({ [sort]: setting(sort) === name ? `-${name}` : name, [from]: "" }, this);
      titles.appendChild(cell).append(button(title, reorder));
    }
    const onClick = (name, changes) => this.part(name).addEventListener("click", ({ target }) =>
      target.getAttribute("aria-disabled") === "true" || go(changes(), this));
    onClick(".previous", () => ({ [from]: Math.max(0, this.first - this.size) }));
    onClick(".next", () => ({ [from]: this.first + this.size }));
    onClick(".all", () => ({ [long]: setting(long) ? "" : "yes", [from]: "" }));
    input.addEventListener("input", () => go({ [search]: input.value, [from]: "" }, input));
    follow(Object.values(this.keys), () => this.draw());
  }

  part(selector) {
    return this.table.closest(".listing").querySelector(selector);
  }

  show(rows) {
    this.rows = rows;
    this.draw();
  }

  /** The rows whose text holds every word of the search. */
  found() {
    const searched = this.columns.filter(({ format }) => !format);
    return holding(setting(this.keys.search), this.rows, (row) => {
      if (!this.words.has(row)) {
        this.words.set(row, searched.flatMap(({ value, id }) => wordsOf(`${value(row)}|${id?.(row) ?? ""}`)));
      }
      return this.words.get(row);
    });
  }

  sorted(rows) {
    const sort = setting(this.keys.sort), sign = sort.startsWith("-") ? -1 : 1;
    const by = this.columns.find(({ name }) => name === sort.replace(/^-/, ""));
    [...this.table.tHead.rows[0].cells].forEach((cell, i) => {
      if (this.columns[i] === by) cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      else cell.removeAttribute("aria-sort");
    });
    if (!by) return rows;
    const key = (value) => (value === null || value === "" ? null : by.format ? [value] : sortKey(value));
    return rows.map((row) => [key(by.value(row)), row])
      .sort(([a], [b]) => (a && b ? sign * compareKeys(a, b) : !a - !b)).map(([, row]) => row);
  }

  draw() {
    const found = this.sorted(this.found()), search = setting(this.keys.search);
    const from = Number.parseInt(setting(this.keys.from), 10);
    this.size = setting(this.keys.long) ? MOST_ROWS : PAGE_ROWS;
    this.first = from > 0 && from < found.length ? from : 0;
    const last = Math.min(this.first + this.size, found.length);
    this.table.replaceChildren(this.table.tHead, ...found.slice(this.first, last).map((row) => this.line(row)));
    if (this.part("input").value !== search) this.part("input").value = search;
    const matching = search.trim() && ` that match “${search.trim()}”`;
    this.part(".shown").textContent = found.length
      ? `${countText(this.first + 1)} to ${countText(last)} of ${countText(found.length)}${matching}`
      : `There are no rows${matching}.`;
    // A button that was truly disabled would drop the keyboard's focus.
    this.part(".previous").setAttribute("aria-disabled", this.first === 0);
    this.part(".next").setAttribute("aria-disabled", last === found.length);
    this.part(".all").textContent = this.size > PAGE_ROWS ? "Show fewer" : "Show more";
    for (const name of [".previous", ".next", ".all"]) this.part(name).hidden = found.length <= PAGE_ROWS;
  }

  /** A row and any note under it, in a body of their own, which no page break parts. */
  line(row) {
    const body = document.createElement("tbody"), line = body.insertRow();
    line.classList.toggle("sham", row.verdict === "sham");
    for (const { value, format, pick, className } of this.columns) {
      const text = format ? format(value(row)) : value(row), action = pick?.(row);
      Object.assign(line.insertCell(), { className }).append(action ? button(text, action, "name") : text);
    }
    if (row.note) {
      const cell = Object.assign(body.insertRow(), { className: "note" }).insertCell();
      cell.colSpan = this.columns.length;
      cell.appendChild(document.createElement("span")).append(row.note);
    }
    return body;
  }
}

const pairColumns = [
  column("text", "call", "Call", { value: ({ state }) => data.stateTexts[state] }),
  column("number", "effect", data.effectTitle),
  ...data.uncertaintyTitles.map(([name, title]) => column("number", name, title)),
  column("number", "statistic", "Statistic"),
];
