// The stored numbers. A pair's place in the arrays is its index; payload.py gives the layout.
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const CALLED_DOWN = -1, NOT_CALLED = 0, CALLED_UP = 1;

const stored = (() => {
  const texts = JSON.parse(element("pairs").textContent);
  const types = {
    state: Int8Array, effect: Int16Array, ci_low: Int16Array, ci_high: Int16Array, q_value: Int16Array,
    t: Int16Array, statistic: Int16Array, byReplicate: Int16Array,
  };
  return Object.fromEntries(Object.entries(texts).map(([name, text]) => {
    const binary = atob(text);
    const bytes = new Uint8Array(binary.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
    return [name, new (types[name] ?? Int32Array)(bytes.buffer)];
  }));
})();
const wholePlace = new Map(Array.from(stored.wholeGenes, (gene, place) => [gene, place]));
const wholePairs = data.ids.length * wholePlace.size;

function decoded(code) {
  if (code === -32768) return null;
  if (code === 0) return 0;
  const size = Math.abs(code) - 1;
  return Math.sign(code) * Number(`${100 + (size % 900)}e${Math.floor(size / 900) - 19}`);
}

function pairAt(index, row, gene) {
  const pair = {
    index, row, gene,
    state: stored.state[index],
    effect: decoded(stored.effect[index]),
    ci_low: decoded(stored.ci_low[index]),
    ci_high: decoded(stored.ci_high[index]),
    q_value: decoded(stored.q_value[index]),
    t: decoded(stored.t[index]),
    statistic: decoded(stored.statistic[index]),
  };
  if (isCall(pair)) pair.note = callNote(pair);
  return pair;
}

const flags = new Map(Object.entries(data.flags).flatMap(([text, pairs]) => pairs.map((pair) => [pair, text])));
const isOpposed = (pair) => isCall(pair) && pair.state * pair.effect < 0;

/** What a reader should know before relying on this call. */
function callNote(pair) {
  const flag = flags.get(pair.row * data.genes.length + pair.gene);
  const values = isOpposed(pair) ? replicatesOf(pair).map(({ value }) => numberText(value)) : [];
  return sentences(
    flag && `This call is suspect: ${flag}.`,
    isOpposed(pair) && data.opposed,
    values.length > 0 && values.length <= 8 && `Here the replicates give ${values.join(", ")}.`,
  );
}

// Each condition's profiles: their replicates, and their rows of `byReplicate`.
const profilesOf = data.ids.map(() => []);
for (let profile = 0; profile < stored.byReplicate.length / wholePlace.size; profile++) {
  const replicate = stored.profileReplicates?.[profile] ?? Math.floor(profile / data.ids.length);
  profilesOf[stored.profileRows?.[profile] ?? profile % data.ids.length].push({ profile, replicate });
}

/** The name and value of each replicate that has one; none if the page does not hold the gene whole. */
function replicatesOf({ index, row }) {
  if (index >= wholePairs) return [];
  return profilesOf[row].map(({ profile, replicate }) => ({
    name: data.replicates[replicate],
    value: decoded(stored.byReplicate[profile * wholePlace.size + index % wholePlace.size]),
  })).filter(({ value }) => value !== null);
}

const isCall = ({ state }) => Math.abs(state) === 1;
const strongestFirst = (a, b) =>
  isCall(b) - isCall(a) || Math.abs(b.statistic) - Math.abs(a.statistic);

function pairsOfCondition(row) {
  const pairs = Array.from(stored.wholeGenes, (gene, place) =>
    pairAt(row * wholePlace.size + place, row, gene));
  for (let i = stored.otherStarts[row]; i < stored.otherStarts[row + 1]; i++) {
    pairs.push(pairAt(wholePairs + i, row, stored.otherGenes[i]));
  }
  return pairs.sort(strongestFirst);
}

function pairsOfGene(gene) {
  const pairs = data.ids.flatMap((_, row) => {
    if (wholePlace.has(gene)) return pairAt(row * wholePlace.size + wholePlace.get(gene), row, gene);
    const start = stored.otherStarts[row];
    const place = stored.otherGenes.subarray(start, stored.otherStarts[row + 1]).indexOf(gene);
    return place < 0 ? [] : pairAt(wholePairs + start + place, row, gene);
  });
  return pairs.sort(strongestFirst);
}

const conditionName = (row) => (data.names ?? data.ids)[row];
const geneSymbol = (gene) => data.symbols?.[gene] || data.genes[gene];
const geneTitle = (gene) => (data.symbols?.[gene] ? `${data.symbols[gene]} (${data.genes[gene]})` : data.genes[gene]);

function numberText(value) {
  if (value === null) return "";
  const size = Math.abs(value);
  if (size === 0 || (size >= 1000 && size < 1e6)) return String(value);
  return size < 0.001 ? value.toExponential(2) : value.toPrecision(3);
}

const sentences = (...texts) => texts.filter(Boolean).join(" ");
const countText = (count) => (count === null ? "" : count.toLocaleString("en"));
const counted = (count, noun) => `${countText(count)} ${noun}${count === 1 ? "" : "s"}`;
