// Which conditions are alike: the heatmap and the map.
const CELL_PIXELS = 15, NAMED_CONDITIONS = 60;
const BLUE_TO_RED = [[0, "#2166ac"], [0.25, "#92c5de"], [0.5, "#f7f7f7"], [0.75, "#f4a582"], [1, "#b2182b"]];

function heatmap() {
  const { rows, genes, values, calls, title, limit } = data.heatmap;
  const [yaxis, left] = namedAxis(rows.map((row) => data.conditions[row]), pageWidth() < 600 ? 20 : 32);
  const [xaxis, top] = namedAxis(genes.map(geneSymbol), 20);
  const cells = {
    type: "heatmap", z: values, zmin: -limit, zmax: limit, colorscale: BLUE_TO_RED, hoverongaps: false,
    customdata: rows.map(() => genes),
    hovertext: rows.map((row, i) => genes.map((gene, j) =>
      `<b>${plain(geneTitle(gene))}</b> in ${plain(data.conditions[row])}<br>${title} `
      + `${numberText(values[i][j])}<br>${calls[i][j] ? stateText(calls[i][j]) : "no call"}`)),
    colorbar: {
      title: { text: title, side: "top" }, orientation: "h", thickness: 10, lenmode: "pixels", len: 200,
      x: 0, xanchor: "left", y: 0, yanchor: "top",
    },
  };
  const marks = KINDS.slice(2).map(({ has, symbol }) => {
    const at = calls.flatMap((line, y) => line.flatMap((call, x) => (has(call) ? { x, y } : [])));
    return {
      x: at.map(({ x }) => x), y: at.map(({ y }) => y), hoverinfo: "skip",
      marker: { symbol, size: 7, color: "#111", line: { color: "#fff", width: 0.5 } },
    };
  });
  const widest = Math.min(pageWidth(), left + 30 * genes.length);
  return [[cells, ...marks], {
    width: Math.max(left + 220, left + 8 + CELL_PIXELS * genes.length, widest),
    height: top + 75 + (rows.length > 15 ? CELL_PIXELS : 24) * rows.length,
    margin: { l: left, r: 8, t: top, b: 75 }, plot_bgcolor: "#bbb", showlegend: false,
    xaxis: { ...xaxis, range: [-0.5, genes.length - 0.5], side: "top", tickangle: -90, showgrid: false },
    yaxis: { ...yaxis, showgrid: false },
  }];
}

function similarity() {
  const { x, y, nearest, correlation } = data.map;
  const traces = [false, true].map((responds) => {
    const rows = data.conditionOrder.filter((row) => data.responds[row] === responds);
    return {
      name: data.responseWords[Number(responds)], customdata: rows,
      x: rows.map((row) => x[row]), y: rows.map((row) => y[row]),
      hovertext: rows.map((row) => `<b>${plain(data.conditions[row])}</b>` + (nearest[row] < 0 ? ""
        : `<br>most like ${plain(data.conditions[nearest[row]])}<br>correlation ${numberText(correlation[row])}`)),
      marker: responds ? { symbol: "diamond", color: UP, size: 8 } : { symbol: "circle-open", color: GREY, size: 6 },
    };
  });
  const range = (values) => {
    const [low, high] = [Math.min(...values), Math.max(...values)], pad = 0.12 * (high - low) || 1;
    return [low - pad, high + pad];
  };
  const layout = {
    width: Math.min(pageWidth(), 860), height: 480, margin: { l: 52, r: 8, t: 10, b: 80 },
    xaxis: axis("component 1 of the response patterns", { range: range(x), zeroline: false }),
    yaxis: axis("component 2", { range: range(y), zeroline: false }),
  };
  layout.annotations = pointNames(data.conditionOrder.map((row, i) => (
    { x: x[row], y: y[row], name: i < NAMED_CONDITIONS && data.conditions[row] })), layout);
  return [traces, layout];
}
