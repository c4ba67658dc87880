// The dose curves of trends: the points of departure, and one gene's curve with its benchmark dose.
const doseText = (value) => (value === null ? "beyond the doses" : numberText(value));

function listDoses({ departures, curves, axes, effectTitle }) {
  new Listing("departures", [
    conditionColumn,
    numberColumn("Point of departure", (own) => own.point_of_departure),
    numberColumn("Lower limit", (own) => own.pod_low),
    numberColumn("Upper limit", (own) => own.pod_high),
    numberColumn("Lowest active dose", (own) => own.lowest_active_dose),
    textColumn("Unit", (own) => own.unit),
    textColumn("Basis", (own) => own.basis, { prose: true }),
  ]).show(asRows(departures));
  if (!curves.row.length) return;
  const show = (curve) => chart("dose-plot", () => doseCurve(curve, axes[curve.row], effectTitle));
  const pick = (curve) => { show(curve); element("dose-plot").scrollIntoView({ block: "nearest" }); };
  const rows = asRows(curves);
  new Listing("benchmarks", [
    { ...conditionColumn, pick }, { ...geneColumn, pick },
    textColumn("Shape", (own) => own.shape),
    textColumn("Trend", (own) => own.trend || "none"),
    numberColumn("BMD", (own) => own.bmd, doseText),
    numberColumn("BMDL", (own) => own.bmd_low, doseText),
    numberColumn("BMDU", (own) => own.bmd_high, doseText),
    textColumn("Below the doses", (own) => (own.extrapolated ? "extrapolated" : "")),
    textColumn("Note", (own) => own.note),
  ]).show(rows);
  show(rows[0]);
}

function doseCurve({ row, gene, values, heights, places: [at, low, high] }, own, effectTitle) {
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
    title: chartTitle(`${geneTitle(gene)} in ${data.conditions[row]}`),
    xaxis: axis(own.title, { tickvals: own.ticks, ticktext: own.tickLabels, zeroline: false }),
    yaxis: axis(effectTitle, { rangemode: "tozero" }),
  }];
}
