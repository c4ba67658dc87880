// Pick a gene: its effect in each condition, as rows or as dose or time curves.
const FIRST_ROWS = 25, FIRST_PANELS = 10, PANEL_PIXELS = 165;
const PLOT_MORE = "gene-plot.more";
const geneConditions = new Listing("gene-table", [column("condition", "row", "Condition"), ...pairColumns]);
const plotFactor = () => 4 ** Math.max(0, Number.parseInt(setting(PLOT_MORE), 10) || 0);
follow([geneConditions.keys.search, PLOT_MORE], () => redraws.get("gene-plot")?.());
element("gene-more").addEventListener("click", () => go({ [PLOT_MORE]: Math.log2(plotFactor()) / 2 + 1 }));

function showGene(gene) {
  const pairs = pairsOfGene(gene), ups = stored.geneUps[gene], downs = stored.geneDowns[gene];
  const span = (state, count, way) => {
    const sizes = pairs.flatMap((pair) => (pair.state === state ? pair.effect ?? [] : []))
      .sort((a, b) => state * (a - b));
    const ends = [...new Set([sizes[0], sizes.at(-1)])];
    return count > 0 && sizes.length === count
      && `Where it is called ${way}, the ${data.effectTitle} is ${ends.map(numberText).join(" to ")}.`;
  };
  element("gene-name").textContent = geneTitle(gene);
  element("gene-summary").textContent = sentences(
    ups + downs ? `Called up in ${countText(ups)} and down in ${countText(downs)} of the `
      + `${counted(data.ids.length, "condition")}.` : "Not called in any condition.",
    span(CALLED_UP, ups, "up"),
    span(CALLED_DOWN, downs, "down"),
    pairs.some(isOpposed) && data.opposed,
    !wholePlace.has(gene) && `This page holds it only for the ${counted(pairs.length, "condition")} `
      + "where it is among the strongest, and without replicates. To see it all, run signwise plot "
      + "on this folder, with the kind gene.",
  );
  geneConditions.show(pairs);
  chart("gene-plot", () => {
    const found = [...geneConditions.found()].sort(strongestFirst);
    const search = setting(geneConditions.keys.search).trim();
    const byRow = new Map(found.map((pair) => [pair.row, pair]));
    const curves = data.curves.map((curve) => ({
      ...curve,
      points: curve.rows.flatMap((row, i) => (byRow.has(row) ? { ...byRow.get(row), at: curve.x[i] } : [])),
    })).filter(({ points }) => points.length);
    const [traces, layout, shown, more] = curves.length ? genePanels(curves) : geneRows(found);
    element("gene-note").textContent = shown === found.length ? ""
      : `It shows ${countText(shown)} of ${counted(found.length, "condition")}`
        + (more ? ", the strongest first." : ": the others have no dose or time.");
    element("gene-more").hidden = !more;
    return [traces, { ...titled(sentences(geneTitle(gene), search && `in ${search}`)), ...layout }];
  }, pickers.condition);
}

/** Replicates, then means with their intervals. `along` names the axis on which `at` lies. */
function effectTraces(points, along, common = {}) {
  const across = along === "x" ? "y" : "x";
  const profiles = points.flatMap((point) => replicatesOf(point).map(({ name, value }) =>
    ({ at: point.at + (along === "y" ? 0.28 : 0), value, text: `${plain(name)}: ${numberText(value)}` })));
  return [
    {
      name: "one replicate", [along]: profiles.map((profile) => profile.at),
      [across]: profiles.map((profile) => profile.value), hovertext: profiles.map((profile) => profile.text),
      marker: { color: "#333", size: 4, opacity: 0.6 },
    },
    ...KINDS.map(({ name, has, symbol, color }) => {
      const own = points.filter(({ state }) => has(state));
      return {
        name, [along]: own.map((point) => point.at), [across]: own.map((point) => point.effect),
        [`error_${across}`]: { array: own.map((point) => (point.ci_high - point.ci_low) / 2), color, width: 0, thickness: 1.3 },
        customdata: own.map((point) => point.row), marker: { symbol, color, size: color === GREY ? 7 : 10 },
        hovertext: own.map((point) => hoverText(conditionName(point.row), point)),
      };
    }),
  ].filter((trace) => trace.x.length).map((trace) => ({ ...trace, legendgroup: trace.name, ...common }));
}

function geneRows(found) {
  const points = found.slice(0, FIRST_ROWS * plotFactor()).sort((a, b) => a.effect - b.effect)
    .map((pair, at) => ({ ...pair, at }));
  const width = Math.min(pageWidth(), 860);
  const [yaxis, left] = namedAxis(points.map(({ row }) => conditionName(row)), Math.floor(width / 17));
  const layout = {
    width, height: 32 + footPixels() + 19 * Math.max(points.length, 7),
    margin: { l: left, r: 8, t: 32, b: footPixels() },
    xaxis: axis(data.effectTitle, { rangemode: "tozero" }), yaxis,
  };
  return [effectTraces(points, "y"), layout, points.length, points.length < found.length];
}

function genePanels(curves) {
  const best = new Map(curves.map((curve) => [curve, [...curve.points].sort(strongestFirst)[0]]));
  const shown = curves.sort((a, b) => strongestFirst(best.get(a), best.get(b)))
    .slice(0, FIRST_PANELS * plotFactor());
  const columns = Math.min(shown.length, 5, Math.max(2, Math.floor(pageWidth() / 200)));
  const lines = Math.ceil(shown.length / columns), width = Math.min(pageWidth(), 440 * columns, 1000);
  const pitch = PANEL_PIXELS * (lines > 1 ? 1.15 : 1.7), tall = pitch * lines - 70;
  const values = shown.flatMap(({ points }) => points.flatMap((point) => [point.effect,
    ...replicatesOf(point).map(({ value }) => value), point.ci_low, point.ci_high]));
  const [low, high] = [Math.min, Math.max].map((extreme) => values.reduce((a, b) => extreme(a, b), 0));
  const pad = 0.08 * (high - low) || 1;
  const layout = {
    width, height: tall + 56 + footPixels(), margin: { l: 50, r: 8, t: 56, b: footPixels() }, annotations: [],
  };
  const traces = shown.flatMap((curve, i) => {
    const n = i ? i + 1 : "", column = i % columns, top = 1 - pitch * Math.floor(i / columns) / tall;
    const domain = [(column + 0.03) / columns, (column + 0.95) / columns];
    const room = 0.1 * (curve.x.at(-1) - curve.x[0]) || 1;
    layout[`xaxis${n}`] = axis(i + columns >= shown.length ? data.axis : "", {
      domain, anchor: `y${n}`, tickvals: curve.ticks, ticktext: curve.tickLabels, tickangle: 0,
      tickfont: { size: 10 }, zeroline: false, range: [curve.x[0] - room, curve.x.at(-1) + room],
    });
    layout[`yaxis${n}`] = axis(column ? "" : data.effectTitle, {
      domain: [Math.max(0, top - (pitch - 70) / tall), top], anchor: `x${n}`,
      range: [low - pad, high + pad], showticklabels: !column,
    });
    layout.annotations.push({
      text: plain(shortened(curve.name, Math.floor(width / columns / 9))), showarrow: false,
      xref: "paper", yref: "paper", x: (domain[0] + domain[1]) / 2, y: top, xanchor: "center", yanchor: "bottom",
    });
    const panel = { xaxis: `x${n}`, yaxis: `y${n}` };
    const line = {
      ...panel, mode: "lines", hoverinfo: "skip", line: { color: "#555", width: 1 },
      x: curve.points.map((point) => point.at), y: curve.points.map((point) => point.effect),
    };
    return [line, ...effectTraces(curve.points, "x", panel)];
  });
  const named = new Set([undefined]);
  for (const trace of traces) trace.showlegend = !named.has(trace.name) && Boolean(named.add(trace.name));
  const count = shown.reduce((total, { points }) => total + points.length, 0);
  return [traces, layout, count, shown.length < curves.length];
}
