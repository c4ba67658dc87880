// Which conditions are alike: the heatmap and the map.
const CELL_PIXELS = 15, NAMED_CONDITIONS = 60;

function heatmap() {
  const { rows, genes, values, calls, title, limit } = data.heatmap;
  const letters = pageWidth() < 600 ? 18 : 32, pitch = rows.length > 15 ? CELL_PIXELS : 24;
  const [yaxis, left] = namedAxis(rows.map(conditionName), letters);
  const [xaxis, top] = namedAxis(genes.map(geneSymbol), 20);
  const cells = {
    type: "heatmap", z: values, coloraxis: "coloraxis", hoverongaps: false,
    customdata: rows.map(() => genes),
    hovertext: rows.map((row, i) => genes.map((gene, j) =>
      `<b>${plain(geneTitle(gene))}</b> in ${plain(conditionName(row))}<br>${plain(title)} `
      + `${numberText(values[i][j])}<br>${calls[i][j] ? data.stateTexts[calls[i][j]] : "no call"}`)),
  };
  const marks = KINDS.slice(2).map(({ has, symbol }) => {
    const at = calls.flatMap((line, y) => line.flatMap((call, x) => (has(call) ? { x, y } : [])));
    return {
      x: at.map(({ x }) => x), y: at.map(({ y }) => y), hoverinfo: "skip",
      marker: { symbol, size: 7, color: "#111", line: { color: "#fff", width: 0.5 } },
    };
  });
  const widest = Math.min(pageWidth(), left + 30 * genes.length, 900);
  // These cover the plot's own names, and stay in sight when it is scrolled.
  const pinned = element("heatmap").previousElementSibling;
  pinned.style.cssText = `--left: ${left}px; --top: ${top}px; --pitch: ${pitch}px`;
  pinned.replaceChildren(...rows.map((row) => button(shortened(conditionName(row), letters), () => pickers.condition(row))));
  return [[cells, ...marks], {
    width: Math.max(left + 220, left + 8 + CELL_PIXELS * genes.length, widest),
    height: top + 75 + pitch * rows.length,
    margin: { l: left, r: 8, t: top, b: 75, autoexpand: false }, coloraxis: colourScale(title, limit),
    plot_bgcolor: "#bbb", showlegend: false,
    xaxis: { ...xaxis, range: [-0.5, genes.length - 0.5], side: "top", tickangle: -90, showgrid: false },
    yaxis: { ...yaxis, showgrid: false },
  }];
}

function similarity() {
  const { x, y, nearest, correlation } = data.map;
  const traces = [0, 1].map((responds) => {
    const rows = data.conditionOrder.filter((row) => data.responds[row] === responds);
    return {
      name: data.responseWords[responds], customdata: rows,
      x: rows.map((row) => x[row]), y: rows.map((row) => y[row]),
      hovertext: rows.map((row) => `<b>${plain(conditionName(row))}</b>` + (nearest[row] < 0 ? ""
        : `<br>most like ${plain(conditionName(nearest[row]))}<br>correlation ${numberText(correlation[row])}`)),
      marker: RESPONSE_MARKERS[responds],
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
    { x: x[row], y: y[row], name: i < NAMED_CONDITIONS && conditionName(row) })), layout);
  return [traces, layout];
}
