// The plots of the checks: the shams beside the real conditions, and the plates.
const CONTROL_WELL = -2;

function shams() {
  const isTested = "p_value" in conditionRows[0];
  const calls = (row) => row.n_up + row.n_down;
  const across = (row) => (isTested ? -Math.log10(row.p_value || 1e-300) : row[`n_${data.unit}`]);
  const rows = conditionRows.filter((row) => row.n_up !== null && row.p_value !== null);
  const kindOf = (row) => (row.verdict === "sham" ? 2 : data.responds[row.condition_id]);
  const markers = [...RESPONSE_MARKERS, { symbol: "x-thin-open", color: "#111", size: 8, line: { width: 1.5 } }];
  const traces = [...data.responseWords, "sham"].map((name, kind) => {
    const own = rows.filter((row) => kindOf(row) === kind);
    return {
      name, marker: markers[kind], x: own.map(across), y: own.map((row) => Math.log10(1 + calls(row))),
      customdata: kind < 2 ? own.map((row) => row.condition_id) : undefined,
      hovertext: own.map((row) => `<b>${plain(conditionName(row.condition_id) ?? row.condition_id)}</b>`
        + `<br>${counted(calls(row), "call")}${isTested ? `, q-value ${numberText(row.q_value)}` : ""}`),
    };
  });
  const ticks = [0, 1, 3, 10, 30, 100, 300, 1000, 3000, 10000, 30000];
  return [traces, {
    width: Math.min(pageWidth(), 640), height: 360, margin: { l: 56, r: 8, t: 10, b: 80 },
    xaxis: axis(isTested ? "evidence of any effect (−log10 p)" : `treated ${data.unit}`, { zeroline: false }),
    yaxis: axis("genes called", {
      tickvals: ticks.map((count) => Math.log10(1 + count)), ticktext: ticks.map(countText), zeroline: false,
    }),
  }];
}

function showPlate(plate) {
  const { names, maps } = data.plates, { removed, untold } = maps[plate];
  const share = (ratio) => `${(100 * ratio).toFixed(1)}%`;
  element("plate-name").textContent = names[plate];
  element("plate-summary").textContent = `The trend that was removed has ${share(removed)} of the variance `
    + `of the noise, over all genes. ${untold ? `One of ${share(untold)} was left in, since the controls `
    + "cannot show whether it comes from the plate or from the treatments." : ""}`;
  chart("plate-plot", () => plateMaps(maps[plate], names[plate]), (row) => row >= 0 && pickers.condition(row));
}

function plateMaps(wells, name) {
  const { row, column, holds } = wells, { rowNames } = data.plates;
  const span = (places) => Array.from({ length: Math.max(...places) - Math.min(...places) + 1 }, (_, i) => Math.min(...places) + i);
  const rows = span(row), columns = span(column);
  const grid = (value) => {
    const cells = rows.map(() => columns.map(() => null));
    row.forEach((_, i) => { cells[row[i] - rows[0]][column[i] - columns[0]] = value(i); });
    return cells;
  };
  const content = (i) => (holds[i] === CONTROL_WELL ? "control" : conditionName(holds[i]) ?? "not scored");
  const controls = [...holds.keys()].filter((i) => holds[i] === CONTROL_WELL);
  const limit = wells.before.map(Math.abs).sort((a, b) => a - b)[Math.floor(0.97 * row.length)] || 1;

  // Side by side, or one above the other on a phone.
  const beside = pageWidth() >= 600, gap = 44, margin = { l: 26, r: 8, t: 54, b: 90, autoexpand: false };
  const room = Math.min(pageWidth(), 900) - margin.l - margin.r;
  const cell = Math.min(30, (beside ? (room - gap) / 2 : room) / columns.length);
  const wide = cell * columns.length, tall = cell * rows.length;
  const across = Math.max(260, beside ? 2 * wide + gap : wide), down = beside ? tall : 2 * tall + gap;
  const layout = {
    width: across + margin.l + margin.r, height: down + margin.t + margin.b, margin, plot_bgcolor: "#bbb",
    ...titled(name), annotations: [], showlegend: false,
    coloraxis: colourScale("standard deviations", limit, -20 / down),
  };
  const every = (values) => values.filter((_, i) => i % Math.ceil(16 / cell) === 0);
  const traces = ["before", "after"].flatMap((stage, i) => {
    const n = i ? 2 : "", left = beside ? i * (wide + gap) / across : 0, top = beside ? 1 : 1 - i * (tall + gap) / down;
    const fixed = { fixedrange: true, showgrid: false, zeroline: false, tickfont: { size: 10 }, tickangle: 0 };
    layout[`xaxis${n}`] = axis("", {
      ...fixed, anchor: `y${n}`, domain: [left, Math.min(1, left + wide / across)], tickvals: every(columns),
      range: [columns[0] - 0.5, columns.at(-1) + 0.5],
    });
    layout[`yaxis${n}`] = axis("", {
      ...fixed, anchor: `x${n}`, domain: [Math.max(0, top - tall / down), top], tickvals: every(rows),
      ticktext: every(rows).map((own) => rowNames[own - 1]), range: [rows.at(-1) + 0.5, rows[0] - 0.5],
    });
    layout.annotations.push({
      text: `${stage} the correction`, showarrow: false, xref: "paper", yref: "paper",
      x: left, y: top, xanchor: "left", yanchor: "bottom",
    });
    const panel = { xaxis: `x${n}`, yaxis: `y${n}` };
    return [{
      ...panel, type: "heatmap", x: columns, y: rows, z: grid((well) => wells[stage][well]), coloraxis: "coloraxis",
      hoverongaps: false, customdata: grid((well) => holds[well]),
      hovertext: grid((well) => `<b>${rowNames[row[well] - 1]}${column[well]}</b> ${plain(content(well))}<br>${wells[stage][well]}`),
    }, {
      ...panel, x: controls.map((well) => column[well]), y: controls.map((well) => row[well]), hoverinfo: "skip",
      marker: { symbol: "circle-open", color: "#111", size: 0.5 * cell },
    }];
  });
  return [traces, layout];
}
