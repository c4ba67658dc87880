// Pick a condition: its volcano plot and its genes.
const NAMED_GENES = 25, CROWDED_POINTS = 1500, CROWD_CELLS = 150;
const conditionRows = rowsOf(data.conditions);
const conditionGenes = new Listing("discoveries", [column("gene", "gene", "Gene"), ...pairColumns]);

function showCondition(row) {
  const pairs = pairsOfCondition(row), opposed = pairs.filter(isOpposed);
  const { verdict, n_up, n_down, q_value, note } = conditionRows.find(({ condition_id }) => condition_id === row);
  const q = q_value == null ? "" : ` (q-value ${numberText(q_value)})`;
  element("condition-name").textContent = conditionName(row);
  element("condition-summary").textContent = sentences(
    conditionName(row) !== data.ids[row] && `Its id is ${data.ids[row]}.`,
    `${verdict[0].toUpperCase()}${verdict.slice(1)}${q}:`,
    verdict === "active" && !(n_up + n_down) ? "its replicates agree, but no single gene could be called."
      : `${counted(n_up, "gene")} called up, and ${countText(n_down)} down.`,
    note,
    opposed.length && `${data.opposed} Here that is so for ${opposed.slice(0, 5).map(({ gene }) => geneSymbol(gene)).join(", ")}`
      + `${opposed.length > 5 ? ` and ${countText(opposed.length - 5)} more` : ""}.`,
  );
  conditionGenes.show(pairs);
  chart("volcano", () => volcano(row, pairs, n_up + n_down), pickers.gene);
}

function volcano(row, pairs, calls) {
  const drawable = pairs.filter(({ effect, state }) => effect !== null && !data.tooRare.includes(state));
  const largest = (value) => drawable.reduce((most, own) => Math.max(most, Math.abs(value(own))), 0) || 1;
  const reach = largest((pair) => pair.effect), top = largest((pair) => pair.statistic);
  const cells = new Set();
  const drawn = drawable.filter((pair) => {
    if (isCall(pair) || drawable.length <= CROWDED_POINTS) return true;
    const cell = [pair.effect / reach, Math.abs(pair.statistic) / top]
      .map((share) => Math.round(CROWD_CELLS * share)).join();
    return !cells.has(cell) && cells.add(cell);
  });
  const rest = pairs.length - drawable.length;
  element("volcano-note").textContent = sentences(
    pairs.length < data.genes.length && `This page holds ${countText(pairs.length)} of its genes, `
      + `with ${countText(pairs.filter(isCall).length)} of its ${counted(calls, "call")}.`,
    rest && `Not drawn: ${counted(rest, "gene")} with too few data.`,
    drawn.length < drawable.length && "Uncalled genes that would cover each other are drawn once.",
  );

  const traces = KINDS.map(({ name, has, symbol, color }) => {
    const own = drawn.filter(({ state }) => has(state)), called = color !== GREY;
    return {
      name, x: own.map((pair) => pair.effect), y: own.map((pair) => Math.abs(pair.statistic)),
      customdata: own.map((pair) => pair.gene),
      hovertext: own.map((pair) => hoverText(geneTitle(pair.gene), pair)),
      marker: { symbol, color, size: called ? 8 : 5, opacity: called ? 0.85 : 0.5 },
    };
  });
  const layout = {
    width: Math.min(pageWidth(), 860), height: 460, margin: { l: 48, r: 8, t: 32, b: footPixels() },
    ...titled(conditionName(row)),
    xaxis: axis(data.effectTitle, { range: [-1.2 * reach, 1.2 * reach] }),
    yaxis: axis("confidence in the sign (|statistic|)", { range: [0, 1.08 * top] }),
  };
  layout.annotations = pointNames(drawn.map((pair, i) => ({
    x: pair.effect, y: Math.abs(pair.statistic),
    name: i < NAMED_GENES && (isCall(pair) || !calls) && geneSymbol(pair.gene),
  })), layout);
  return [traces, layout];
}
