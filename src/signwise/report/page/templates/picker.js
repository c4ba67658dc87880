// Boxes in which to choose one of many names. The choice is in the address, under the picker's key.
const FIRST_OFFERS = 6, MOST_OFFERS = 12;
const NEXT_KEYS = { ArrowDown: 1, ArrowUp: -1, ArrowRight: 1, ArrowLeft: -1 };
// By key: a function that picks the item at a position, and takes the reader there.
const pickers = {};

/** Typing picks a name only once each word is typed whole, so no look-alike stands in for it.
 * `order` lists the items' positions, and `show` draws one. A pick clears the keys `dependents` of
 * the address. `absent` are names that cannot be picked, each with its reason. */
function picker(key, { ids, names, order, show, dependents = [], absent = [] }) {
  const input = element(`pick-${key}`), offers = element(`pick-${key}-matches`), view = element(`${key}-view`);
  const known = [], words = (item) => (known[item] ??= wordsOf(`${names[item]}|${ids[item]}`));
  let found = order, chosen, lastChosen = order[0], isOwnChange = false;

  /** Lists what holds the text, the closest first, and returns the item that it names, if any. */
  function search(typed) {
    const text = typed.trim(), sought = wordsOf(text), phrase = sought.join(" ");
    const exact = [ids.indexOf(typed), names.indexOf(typed)].find((item) => item >= 0);
    const isWhole = (item) => sought.length > 0 && sought.every((word) => words(item).includes(word));
    const closeness = (item) => 8 * isWhole(item) + 4 * (wordsOf(names[item]).join(" ") === phrase)
      + 2 * words(item).join(" ").startsWith(phrase) + names[item].startsWith(text);
    found = !text ? order : holding(text, order, words).map((item) => [item, closeness(item)])
      .sort((a, b) => b[1] - a[1]).map(([item]) => item);
    if (exact !== undefined) found = [exact, ...found.filter((item) => item !== exact)];
    return exact ?? found.slice(0, 1).find(isWhole);
  }

  function remark(more) {
    const text = input.value.trim();
    const rest = more ? `and ${countText(more)} more` : "";
    if (chosen !== undefined) return rest;
    const [lost] = holding(text, absent, ({ name }) => wordsOf(name)).sort((a, b) => a.name.length - b.name.length);
    if (lost && found.length <= MOST_OFFERS) return `${lost.name} has no results. ${lost.reason}`;
    return found.length ? `${rest}${rest && ". "}Pick one, or keep typing.` : `No ${key} here is named “${text}”.`;
  }

  function offer() {
    const size = input.value ? MOST_OFFERS : FIRST_OFFERS, hadFocus = offers.contains(document.activeElement);
    const first = size * Math.floor(Math.max(0, found.indexOf(chosen)) / size);
    const buttons = found.slice(first, first + size).map((item) => {
      const node = button(names[item], () => choose(ids[item]));
      node.setAttribute("aria-pressed", item === chosen);
      return node;
    });
    offers.replaceChildren(...buttons);
    element(`pick-${key}-remark`).textContent = remark(found.length - buttons.length);
    if (hadFocus) offers.querySelector("[aria-pressed=true]")?.focus();
  }

  const changes = (text) => ({ [key]: text, ...Object.fromEntries(dependents.map((name) => [name, ""])) });

  function choose(text, control) {
    isOwnChange = true;
    if (text !== (ids[chosen] ?? setting(key))) go(changes(text), control);
    isOwnChange = false;
    offer();
  }

  follow([key], (text) => {
    chosen = text ? ids.indexOf(text) : order[0];
    if (!isOwnChange) [input.value, found] = [chosen < 0 ? text : "", order];
    if (chosen < 0) chosen = search(text);
    view.hidden = chosen === undefined;
    if (!view.hidden) show(lastChosen = chosen);
    offer();
  });
  input.addEventListener("input", () => {
    const item = search(input.value) ?? (input.value.trim() ? undefined : lastChosen);
    choose(ids[item] ?? input.value, input);
  });
  input.parentElement.addEventListener("keydown", (event) => {
    const inBox = event.target === input, step = NEXT_KEYS[event.key];
    if (inBox && event.key === "Enter") {
      if (found.length) choose(ids[chosen ?? found[0]], input);
      endStep();
    }
    // Left and right belong to the text in the box, and with Alt to the browser.
    if (!step || event.altKey || event.metaKey || (inBox && input.value && /Left|Right/.test(event.key))) return;
    event.preventDefault();
    const item = found[found.indexOf(chosen) + step];
    if (item !== undefined) choose(ids[item], input);
  });
  pickers[key] = (item) => {
    [input.value, found] = ["", order];
    go({ ...changes(ids[item]), at: input.closest("section").id });
    offer();
    showSection();
  };
}
