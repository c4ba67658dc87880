// How names are searched and sorted, in every table and picker.

/** "DE71|50nM" has the words de71, 50 and nm. "not called" is one word, and so is not "called". */
const wordsOf = (text) => text.toLowerCase().match(/(?:not? +)[^\s|,()_]+|[\d.]+(?=[a-zµμ]+\b)|[^\s|,()_]+/g) ?? [];
// Such a word is not sought inside others if it stands alone somewhere: 50 in 500, or up in NUP98.
const STANDS_ALONE = /^([\d.]+|up|down|on|off)$/;

/** Those of the `items` that hold every word of `search`. `words` gives an item's own. */
function holding(search, items, words) {
  const isPart = (part, word) => (word.includes(" ") ? word.startsWith(part) : word.includes(part));
  const sought = wordsOf(search);
  const partly = items.filter((item) => sought.every((part) => words(item).some((word) => isPart(part, word))));
  return sought.filter((word) => STANDS_ALONE.test(word)).reduce((found, word) => {
    const wholly = found.filter((item) => words(item).includes(word));
    return wholly.length ? wholly : found;
  }, partly);
}

// A minus is a sign only at the start of a label: in "miR-21" it is a hyphen.
const AMOUNT = /(^-|[| ]-)?(\d+(?:\.\d+)?(?:e[-+]\d+)?)(?: ?([pnuµμm](?=[Mg](?![a-z]))|(?:min|h|d)\b))?/g;
const SCALES = { p: 1e-12, n: 1e-9, u: 1e-6, µ: 1e-6, μ: 1e-6, m: 1e-3, min: 1 / 60, d: 24 };
const collator = new Intl.Collator("en");

/** Texts and amounts in turn, so that 0.25 comes before 0.5, and 500 nM before 1 µM. */
function sortKey(text) {
  const key = [];
  let end = 0;
  for (const { 0: whole, 1: minus = "", 2: digits, 3: unit, index } of text.matchAll(AMOUNT)) {
    key.push(text.slice(end, index) + minus.slice(0, -1), (minus ? -digits : +digits) * (SCALES[unit] ?? 1));
    end = index + whole.length;
  }
  return [...key, text.slice(end)];
}

function compareKeys(a, b) {
  for (let i = 0; i < Math.min(a.length, b.length); i++) {
    const order = typeof a[i] === "number" ? a[i] - b[i] : collator.compare(a[i], b[i]);
    if (order) return order;
  }
  return a.length - b.length;
}
