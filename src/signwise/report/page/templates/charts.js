// What the plots share. Shape always repeats what colour says.
const UP = "#D55E00", DOWN = "#0072B2", GREY = "#8c8c8c";
const KINDS = [
  { name: "not judged", has: (state) => state > CALLED_UP, symbol: "x", color: GREY },
  { name: "not called", has: (state) => state === NOT_CALLED, symbol: "circle", color: GREY },
  { name: "called down", has: (state) => state === CALLED_DOWN, symbol: "triangle-down", color: DOWN },
  { name: "called up", has: (state) => state === CALLED_UP, symbol: "triangle-up", color: UP },
];
const RESPONSE_MARKERS = [{ symbol: "circle-open", color: GREY, size: 6 }, { symbol: "diamond", color: UP, size: 8 }];
const BLUE_TO_RED = [[0, "#2166ac"], [0.25, "#92c5de"], [0.5, "#f7f7f7"], [0.75, "#f4a582"], [1, "#b2182b"]];
const FONT = "system-ui, sans-serif", LETTER_PIXELS = 7, DOUBLE_CLICK_MS = 350;
// Where a name may start, in pixels right of and above its point. A line joins the two.
const LEADERS = [10, 22].flatMap((reach) => [[1, 0], [-1, 0], [0, 1], [0, -1], [0.7, 0.7], [-0.7, 0.7], [0.7, -0.7], [-0.7, -0.7]]
  .map(([right, up]) => [reach * right, reach * up]));
const redraws = new Map(), waiting = new Map();

// Plotly takes longer to start than all the rest, so the text and the tables are painted first.
const plotlyStarted = new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve, 50)))
  .then(() => document.head.append(
    Object.assign(document.createElement("script"), { text: element("plotly").text })));

// Plotly reads some HTML in its labels.
const plain = (text) => text.replace(/[&<>]/g, (c) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[c]);

function shortened(text, most) {
  const tail = Math.floor(most / 3);
  return text.length <= most ? text : `${text.slice(0, most - tail - 1)}…${text.slice(-tail)}`;
}

const pageWidth = () => element("answer").clientWidth;
// Room for an axis and the legend, which takes up to three lines on a phone.
const footPixels = () => (pageWidth() < 600 ? 125 : 80);
const axis = (title, more) => ({
  title: { text: plain(title), standoff: 6 }, gridcolor: "#f0f0f0", zerolinecolor: "#aaa",
  type: "linear", ...more,
});

const colourScale = (text, limit, y = 0) => ({
  colorscale: BLUE_TO_RED, cmin: -limit, cmax: limit,
  colorbar: {
    title: { text: plain(text), side: "top" }, orientation: "h", thickness: 10, lenmode: "pixels", len: 200,
    x: 0, xanchor: "left", y, yanchor: "top",
  },
});

const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: `11px ${FONT}` });

/** An axis with a name at each whole number, and the margin that those names need. */
function namedAxis(names, most) {
  const texts = names.map((name) => shortened(name, most));
  return [
    axis("", {
      tickvals: texts.map((_, i) => i), ticktext: texts.map(plain), tickfont: { size: 11 },
      range: [texts.length - 0.5, -0.5], zeroline: false, fixedrange: true,
    }),
    12 + Math.ceil(Math.max(14, ...texts.map((text) => ruler.measureText(text).width))),
  ];
}

function hoverText(name, pair) {
  const interval = pair.ci_low === null ? "" : ` (${numberText(pair.ci_low)} to ${numberText(pair.ci_high)})`;
  return `<b>${plain(name)}</b><br>${data.stateTexts[pair.state]}, q-value ${numberText(pair.q_value)}<br>`
    + `${plain(data.effectTitle)} ${numberText(pair.effect)}${interval}${pair.note ? "<br>See its note in the table." : ""}`;
}

// A double click zooms out, so neither of its halves may pick the point under it.
let presses = 1, pendingClick;
addEventListener("mousedown", ({ detail }) => {
  presses = detail || 1;
  clearTimeout(pendingClick);
}, true);

/** `build` returns the traces and the layout, and runs again if the page's width changes.
 * Drawing waits its turn, so that the tables appear first and typing is not held up. */
function chart(id, build, onClick) {
  const node = element(id);
  redraws.set(id, () => {
    const [traces, layout] = build();
    node.style.setProperty("--width", `${layout.width}px`);
    node.style.setProperty("--height", `${layout.height}px`);
    node.setAttribute("aria-busy", true);
    const turn = waiting.set(id, Symbol()).get(id);
    plotlyStarted.then(() => setTimeout(async () => {
      if (waiting.get(id) !== turn) return;
      await draw(node, traces, layout);
      // This lets the style sheet scale the plot to the paper.
      node.style.setProperty("--shape", layout.width / layout.height);
      for (const layer of node.querySelectorAll(".main-svg")) layer.setAttribute("viewBox", `0 0 ${layout.width} ${layout.height}`);
      node.on("plotly_click", ({ points: [{ customdata }] }) => {
        if (customdata !== undefined && presses === 1) pendingClick = setTimeout(onClick, DOUBLE_CLICK_MS, customdata);
      });
      if (waiting.get(id) === turn) node.removeAttribute("aria-busy");
    }, 30));
  });
  redraws.get(id)();
}

function draw(node, traces, layout) {
  const scatter = (trace) => ({ mode: "markers", hoverinfo: "text", ...trace });
  // Plotly.react would keep the axes of the first plot as those that a double click restores.
  return Plotly.newPlot(node, traces.map(scatter), {
    font: { family: FONT, size: 12, color: "#1b1b1b" },
    hovermode: "closest", hoverlabel: { bgcolor: "#fff", font: { color: "#1b1b1b" } },
    // On a touch screen, dragging must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    showlegend: true,
    legend: { orientation: "h", x: 0, xref: "container", y: 0, yref: "container", yanchor: "bottom" },
    ...layout,
  }, { doubleClick: "reset", doubleClickDelay: DOUBLE_CLICK_MS, displayModeBar: false, showSendToCloud: false, typesetMath: false });
}

/** The part of a layout that says what is plotted. A saved file is named after its `subject`. */
const titled = (text) => ({
  title: {
    text: plain(shortened(text, Math.floor(pageWidth() / 10))), font: { size: 14 },
    y: 1, yanchor: "top", pad: { t: 8 },
  },
  subject: text,
});
const fileName = (...parts) => [data.screen, ...parts].filter(Boolean).join(" ")
  .replace(/[^\p{L}\p{N}.+-]+/gu, "_").replace(/^[._]+|[._]+$/g, "").slice(0, 120);

/** Names beside as many of the points as there is room for, the first points first. */
function pointNames(points, layout) {
  const { width, height, margin, xaxis, yaxis } = layout, taken = [];
  const across = width - margin.l - margin.r, down = height - margin.t - margin.b;
  const scaled = (value, [low, high]) => (value - low) / (high - low);
  const pixels = ({ x, y }) => [across * scaled(x, xaxis.range), down * scaled(y, yaxis.range)];
  const marks = points.map(pixels);
  return points.flatMap(({ x, y, name }, i) => {
    if (!name) return [];
    const text = shortened(name, 24), half = LETTER_PIXELS * text.length / 2, [left, level] = marks[i];
    const place = LEADERS.map(([right, up]) => ({
      right, up, end: [left + right, level + up],
      centre: [left + right + Math.sign(right) * half, level + up + Math.sign(up) * 7],
    })).find(({ centre: [a, b], end }) => {
      const clear = ([c, d, reach = 3, rise = 10]) => Math.abs(a - c) > half + reach || Math.abs(b - d) > rise;
      const middle = [(left + end[0]) / 2, (level + end[1]) / 2];
      const crosses = ([c, d, reach]) => Math.abs(middle[0] - c) < reach && Math.abs(middle[1] - d) < 7;
      return a > half && a + half < across && b > 7 && b < down - 7
        && taken.every(clear) && !taken.some(crosses) && marks.every(clear);
    });
    if (!place) return [];
    const { right, up, end, centre } = place;
    taken.push([...centre, half + 2, 15]);
    marks.push([(left + end[0]) / 2, (level + end[1]) / 2]);
    return {
      x, y, text: plain(text), font: { size: 11 }, ax: right, ay: -up, borderpad: 0,
      xanchor: ["right", "center", "left"][Math.sign(right) + 1],
      yanchor: ["top", "middle", "bottom"][Math.sign(up) + 1],
      arrowhead: 0, arrowwidth: 0.7, arrowcolor: "#555", standoff: 2,
    };
  });
}

for (const node of document.querySelectorAll("[data-save]")) {
  const { save, format } = node.dataset;
  node.addEventListener("click", () => {
    if (element(save).hasAttribute("aria-busy")) return;
    const { width, height, subject } = element(save).layout, scale = format === "png" ? 3 : 1;
    Plotly.downloadImage(element(save), { format, filename: fileName(save.replace("-plot", ""), subject), width, height, scale });
  });
}

let drawnWidth = pageWidth();
addEventListener("resize", () => {
  if (pageWidth() === drawnWidth) return;
  drawnWidth = pageWidth();
  redraws.forEach((redraw) => redraw());
});
