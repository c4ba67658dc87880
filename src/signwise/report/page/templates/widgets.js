// Tables and pickers. Labels reach the page only as text nodes.
const PAGE_ROWS = 12, MOST_ROWS = 3000, FIRST_OFFERS = 6, MOST_MATCHES = 12;
const collator = new Intl.Collator("en", { numeric: true });

function button(text, action, className = "") {
  const node = Object.assign(document.createElement("button"), { textContent: text, className });
  node.addEventListener("click", action);
  return node;
}

/** Phones hide scroll bars, so a box says when it has more to the right. */
const markWide = (box) => box.classList.toggle("wide", box.scrollWidth > box.clientWidth + 1);
const widthWatcher = new ResizeObserver((changes) => requestAnimationFrame(() =>
  changes.forEach(({ target }) => markWide(target.closest(".scroll")))));
document.querySelectorAll(".scroll, .scroll > table").forEach((node) => widthWatcher.observe(node));

const textColumn = (title, value, more) => ({ title, value, ...more });
const numberColumn = (title, value, format = numberText) => ({ title, value, format });

/** A table to sort, search and page through. A column with a `format` holds numbers.
 * `note` gives the text, if any, to put under a row. */
class Listing {
  constructor(id, columns, { onSearch, note } = {}) {
    Object.assign(this, { columns, note, table: element(id), rows: [], first: 0, size: PAGE_ROWS });
    this.part = (selector) => this.table.closest(".listing").querySelector(selector);
    const titles = this.table.tHead.insertRow();
    for (const column of columns) {
      const title = titles.appendChild(document.createElement("th"));
      title.className = column.format ? "number" : "";
      title.append(button(column.title, () => this.sortBy(column, title)));
    }
    const turnTo = (first) => { this.first = first; this.draw(); };
    this.part("input").addEventListener("input", () => { turnTo(0); onSearch?.(); });
    this.part(".previous").addEventListener("click", () => turnTo(this.first - this.size));
    this.part(".next").addEventListener("click", () => turnTo(this.first + this.size));
    this.part(".all").addEventListener("click", () => {
      this.size = this.size === PAGE_ROWS ? MOST_ROWS : PAGE_ROWS;
      turnTo(0);
    });
  }

  show(rows) {
    this.rows = [...rows];
    this.markSorted(null);
    this.draw();
  }

  markSorted(title, order) {
    for (const other of this.table.tHead.rows[0].cells) other.removeAttribute("aria-sort");
    title?.setAttribute("aria-sort", order);
    this.first = 0;
  }

  sortBy({ value, format }, title) {
    const sign = title.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const compare = format ? (a, b) => a - b : collator.compare;
    const blank = (own) => own === null || own === "";
    this.rows.sort((first, second) => {
      const a = value(first), b = value(second);
      return blank(a) || blank(b) ? blank(a) - blank(b) : sign * compare(a, b);
    });
    this.markSorted(title, sign > 0 ? "ascending" : "descending");
    this.draw();
  }

  /** The rows whose text holds every word of the search. */
  found() {
    const words = this.part("input").value.toLowerCase().split(/\s+/).filter(Boolean);
    const searched = this.columns.filter(({ format }) => !format);
    return !words.length ? this.rows : this.rows.filter((row) => {
      const text = searched.map(({ value }) => value(row)).join(" ").toLowerCase();
      return words.every((word) => text.includes(word));
    });
  }

  draw() {
    const found = this.found(), last = Math.min(this.first + this.size, found.length);
    const body = this.table.tBodies[0];
    body.replaceChildren();
    for (const row of found.slice(this.first, last)) {
      const line = body.insertRow();
      for (const { value, format, pick, pickable, prose } of this.columns) {
        const cell = line.insertCell(), text = format ? format(value(row)) : value(row);
        cell.className = format ? "number" : prose ? "prose" : "";
        cell.append(pick && (pickable?.(row) ?? true) ? button(text, () => pick(row), "name") : text);
      }
      if (this.note?.(row)) {
        line.className = "noted";
        const cell = Object.assign(body.insertRow(), { className: "note" }).insertCell();
        cell.colSpan = this.columns.length;
        cell.appendChild(document.createElement("span")).append(`⚠ ${this.note(row)}`);
      }
    }
    this.part(".shown").textContent = found.length
      ? `${countText(this.first + 1)} to ${countText(last)} of ${countText(found.length)}`
      : "Nothing matches.";
    this.part(".previous").disabled = this.first === 0;
    this.part(".next").disabled = last === found.length;
    this.part(".all").textContent = this.size > PAGE_ROWS ? "Show fewer" : "Show more";
    for (const name of [".previous", ".next", ".all"]) {
      this.part(name).hidden = found.length <= PAGE_ROWS;
    }
  }
}

/** Picks the best match as the reader types. Returns a function that picks, and scrolls there.
 * `absent` are names that cannot be picked, each with its reason. */
function picker(id, names, order, show, absent = []) {
  const input = element(id), folded = names.map((name) => name.toLowerCase());
  let chosen = null, offered = [], remark = "";

  function choose(position) {
    if (position !== undefined && position !== chosen) show(chosen = position);
    element(`${id}-matches`).replaceChildren(...offered.map((own) => {
      const node = button(names[own], () => choose(own));
      node.setAttribute("aria-pressed", own === chosen);
      return node;
    }), remark);
  }

  function search() {
    const typed = input.value.trim(), text = typed.toLowerCase(), words = text.split(/\s+/);
    const closeness = (own) => (names[own] === typed) + (folded[own] === text)
      + (folded[own].split(/[_|]| \(/)[0] === text) + folded[own].startsWith(text);
    const holdsWords = (name) => words.every((word) => name.includes(word));
    const found = order.filter((own) => holdsWords(folded[own]));
    offered = found.map((own) => [own, closeness(own)]).sort((a, b) => b[1] - a[1])
      .slice(0, typed ? MOST_MATCHES : FIRST_OFFERS).map(([own]) => own);
    const lost = typed && found.length <= MOST_MATCHES && absent.find(({ name }) => holdsWords(name.toLowerCase()));
    remark = found.length > offered.length ? `and ${countText(found.length - offered.length)} more` : "";
    if (lost) remark = `${lost.name} has no results. ${lost.reason}`;
    else if (!found.length) remark = "Nothing has that name.";
    choose(typed || chosen === null ? offered[0] : chosen);
  }

  input.addEventListener("input", search);
  search();
  return (position) => {
    input.value = "";
    [offered, remark] = [order.slice(0, FIRST_OFFERS), ""];
    choose(position);
    input.closest("section").scrollIntoView();
  };
}

const effectColumns = [
  textColumn("Call", (pair) => stateText(pair.state)),
  numberColumn(data.effectTitle, (pair) => pair.effect),
  numberColumn("95% interval from", (pair) => pair.ci_low),
  numberColumn("to", (pair) => pair.ci_high),
  numberColumn("q-value", (pair) => pair.q_value),
  numberColumn("t", (pair) => pair.t),
];
const pairColumns = [...effectColumns, numberColumn("Statistic", (pair) => pair.statistic)];
const conditionColumn = textColumn("Condition", ({ row }) => data.conditions[row], {
  pick: ({ row }) => pickCondition(row),
});
const geneColumn = textColumn("Gene", ({ gene }) => geneTitle(gene), {
  pick: ({ gene }) => pickGene(gene),
});
