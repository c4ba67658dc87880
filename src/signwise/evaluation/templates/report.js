"use strict";
const PAGE = 25;
const TEXT_COLUMNS = 3;
const element = (id) => document.getElementById(id);
const stored = JSON.parse(element("calls").textContent);
const calls = stored.rows.map(([condition, gene, ...numbers]) => [
  stored.conditions[condition], stored.genes[gene], numbers[0] > 0 ? "up" : "down", ...numbers,
]);
const headers = [...document.querySelectorAll("#discoveries th")];
const collator = new Intl.Collator(undefined, { numeric: true });
let first = 0;

function cellText(value, column) {
  if (column < TEXT_COLUMNS || value === null) return value ?? "";
  return column === headers.length - 1 ? `${(100 * value).toFixed(2)}%` : value.toFixed(2);
}

function show() {
  const words = element("search").value.toLowerCase().split(/\s+/);
  const found = calls.filter(([condition, gene, direction]) => {
    const labels = `${condition} ${gene}`.toLowerCase();
    return words.every((word) => word === direction || labels.includes(word));
  });
  const body = document.querySelector("#discoveries tbody");
  body.replaceChildren();
  for (const call of found.slice(first, first + PAGE)) {
    const row = body.insertRow();
    call.forEach((value, column) => {
      const cell = row.insertCell();
      cell.textContent = cellText(value, column);
      if (column >= TEXT_COLUMNS) cell.className = "number";
    });
  }
  const last = Math.min(first + PAGE, found.length);
  element("shown").textContent = found.length
    ? `${first + 1} to ${last} of ${found.length.toLocaleString("en")}`
    : "No call matches.";
  element("previous").disabled = first === 0;
  element("next").disabled = last === found.length;
}

headers.forEach((header, column) => header.addEventListener("click", () => {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headers.forEach((other) => other.removeAttribute("aria-sort"));
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = column < TEXT_COLUMNS ? collator.compare : (a, b) => a - b;
  calls.sort((a, b) => sign * compare(a[column], b[column]));
  first = 0;
  show();
}));
element("search").addEventListener("input", () => { first = 0; show(); });
element("previous").addEventListener("click", () => { first -= PAGE; show(); });
element("next").addEventListener("click", () => { first += PAGE; show(); });
show();
