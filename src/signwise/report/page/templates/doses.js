// The dose curves of trends: the points of departure, and one gene's curve with its benchmark dose.
const doseText = (value) => (value === null ? "beyond the doses" : numberText(value));

function listDoses({ departures, curves, drawn, axes, effectTitle }) {
  new Listing("departures", columnsOf(departures), rowsOf(departures));
  const rows = rowsOf(curves).map((row, position) => ({ ...row, position }));
  if (!rows.length) return;
  const columns = columnsOf(curves).map((own) => ({
    ...own, format: own.format && doseText, pick: own.pick && (({ position }) => () => pickers.curve(position)),
  }));
  new Listing("benchmarks", columns, rows);
  const names = rows.map(({ feature, condition_id }) => `${geneTitle(feature)} in ${conditionName(condition_id)}`);
  picker("curve", {
    ids: rows.map(({ feature, condition_id }) => `${data.genes[feature]} in ${data.ids[condition_id]}`),
    names, order: [...rows.keys()],
    show: (i) => chart("dose-plot", () =>
      doseCurve(names[i], drawn.values[i], drawn.heights[i], drawn.places[i], axes[rows[i].condition_id], effectTitle)),
  });
}

function doseCurve(name, values, heights, [at, low, high], own, effectTitle) {
  const upright = { xref: "x", yref: "paper", y0: 0, y1: 1, showlegend: true };
  const traces = [
    {
      name: "one replicate", x: own.x, y: values, marker: { color: "#333", size: 6, opacity: 0.6 },
      hovertext: values.map((value, i) => `${numberText(own.doses[i])}: ${numberText(value)}`),
    },
    { name: "fitted curve", mode: "lines", hoverinfo: "skip", x: own.along, y: heights, line: { color: UP } },
  ];
  const shapes = [
    low !== null && { ...upright, name: "BMDL to BMDU", type: "rect", x0: low, x1: high, fillcolor: "#00000014", line: { width: 0 } },
    at !== null && { ...upright, name: "benchmark dose (BMD)", type: "line", x0: at, x1: at, line: { dash: "dash", width: 1 } },
  ].filter(Boolean);
  return [traces, {
    width: Math.min(pageWidth(), 640), height: 380, margin: { l: 50, r: 8, t: 32, b: footPixels() }, shapes,
    ...titled(name),
    xaxis: axis(own.title, { tickvals: own.ticks, ticktext: own.tickLabels, zeroline: false }),
    yaxis: axis(effectTitle, { rangemode: "tozero" }),
  }];
}
