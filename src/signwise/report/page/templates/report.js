// Fills the page.
function listConditions() {
  const { table, groups } = data;
  const lost = data.unscored.map(({ name, reason }) => (
    { name, verdict: "not scored", note: reason, top_up: "", top_down: "" }));
  const of = (name) => (own) => (own.row === undefined ? own[name] ?? null : table[name][own.row]);
  const ifKnown = (title, name) => table[name] && numberColumn(title, of(name));
  const ifAny = (title, name) => table[name].some(Boolean) && textColumn(title, of(name), { prose: true });
  new Listing("conditions", [
    {
      ...conditionColumn, value: (own) => own.name ?? data.conditions[own.row],
      pickable: (own) => own.row !== undefined,
    },
    textColumn("Result", of("verdict")),
    numberColumn("Up", of("n_up"), countText),
    numberColumn("Down", of("n_down"), countText),
    ifKnown("q‑value", "q_value"),
    groups && textColumn(groups.title, ({ row }) => groups.labels[row] ?? ""),
    ifAny("Top genes up", "top_up"),
    ifAny("Top genes down", "top_down"),
    numberColumn(data.unit[0].toUpperCase() + data.unit.slice(1), of("n_samples"), countText),
    numberColumn("Replicates", of("n_replicates"), countText),
    ifKnown("Depth ratio", "depth_ratio"),
    ifKnown("Profile weight", "well_quality"),
  ].filter(Boolean), { note: of("note") })
    .show([...data.conditionOrder.map((row) => ({ row })), ...lost]);
}

function listGroups({ title, labels }) {
  const groups = new Map(labels.filter(Boolean).map((label) => [label, { label, rows: [] }]));
  labels.forEach((label, row) => groups.get(label)?.rows.push(row));
  const total = (values) => ({ rows }) => rows.reduce((sum, row) => sum + values[row], 0);
  const ups = total(data.table.n_up), downs = total(data.table.n_down);
  new Listing("groups", [
    textColumn(title, ({ label }) => label),
    numberColumn("Conditions", ({ rows }) => rows.length, countText),
    numberColumn(data.table.q_value ? "Active" : "With calls", total(data.responds), countText),
    numberColumn("Up", ups, countText),
    numberColumn("Down", downs, countText),
  ]).show([...groups.values()].sort((a, b) => ups(b) + downs(b) - ups(a) - downs(a)));
}

const asRows = (columns) => columns.row.map((_, i) =>
  Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[i]])));

function listGeneSets(columns) {
  new Listing("gene-sets", [
    conditionColumn, textColumn("Gene set", (pair) => pair.gene_set, { prose: true }), ...effectColumns,
    numberColumn("Genes", (pair) => pair.n_genes, countText),
    textColumn("Strongest genes", (pair) => pair.top_genes, { prose: true }),
  ]).show(asRows(columns));
}

function listTargets({ unmeasured, ...columns }) {
  new Listing("on-target", [
    conditionColumn, geneColumn, ...effectColumns,
    numberColumn("Rank among its genes", (pair) => pair.rank, countText),
  ]).show(asRows(columns));
  const more = unmeasured.length > 20 ? ` and ${countText(unmeasured.length - 20)} more` : "";
  if (unmeasured.length) {
    element("unmeasured").textContent = `Not among the measured genes: ${unmeasured.slice(0, 20).join(", ")}${more}.`;
  }
}

listConditions();
if (data.groups) listGroups(data.groups);
if (data.geneSets) listGeneSets(data.geneSets);
if (data.doses) listDoses(data.doses);
if (data.onTarget) listTargets(data.onTarget);
element("save-csep").href = element("csep").src;
const pickCondition = picker("pick-condition", data.conditions, data.conditionOrder, showCondition, data.unscored);
const pickGene = picker("pick-gene", data.genes.map((_, gene) => geneTitle(gene)), [...stored.geneOrder], showGene);
chart("heatmap", heatmap, (gene) => pickGene(gene));
chart("similarity", similarity, (row) => pickCondition(row));
