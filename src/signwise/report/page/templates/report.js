// Fills the page.
new Listing("conditions", columnsOf(data.conditions), conditionRows);
for (const [id, table] of Object.entries(data.listings)) new Listing(id, columnsOf(table), rowsOf(table));
picker("condition", {
  ids: data.ids, names: data.names ?? data.ids, order: data.conditionOrder, show: showCondition,
  dependents: Object.values(conditionGenes.keys),
  absent: conditionRows.filter(({ condition_id }) => typeof condition_id === "string").map(({ condition_id, verdict, note }) =>
    ({ name: condition_id, reason: verdict === "sham" ? "It is a sham, which is plotted under Checks." : note })),
});
picker("gene", {
  ids: data.genes, names: data.genes.map((_, gene) => geneTitle(gene)), order: [...stored.geneOrder], show: showGene,
  dependents: [...Object.values(geneConditions.keys), PLOT_MORE],
});
if (data.doses) listDoses(data.doses);
if (data.plates) {
  const { names } = data.plates;
  picker("plate", { ids: names, names, order: [...names.keys()], show: showPlate });
}
element("save-csep").href = element("csep").src;
element("save-csep").download = `${fileName("csep")}.svg`;
chart("heatmap", heatmap, pickers.gene);
chart("similarity", similarity, pickers.condition);
if (element("sham-plot")) chart("sham-plot", shams, pickers.condition);
readAddress();
