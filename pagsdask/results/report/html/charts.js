// Draws the report's charts with Plotly, from the descriptions that charts.py wrote. It follows table.js.
"use strict";

const { blue, pale_blue: paleBlue, orange, red, grey, series: SERIES } = report.colours;
const STAR = { symbol: "star", size: 15, color: red, line: { color: "white", width: 1 } };
const LONGEST_LABEL = 32;
const MOST_TICKS = 48;

// Plotly reads some tags in its texts, so users' text goes in with entities.
function asLabel(text, most = LONGEST_LABEL) {
  const half = most / 2;
  const short = text.length > most ? `${text.slice(0, half)}…${text.slice(1 - half)}` : text;
  return short.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

// A title is a text, or a name that may have a unit and a description.
function asTitle(title) {
  const { name, unit, description } = typeof title === "string" ? { name: title } : title;
  const first = asLabel(name) + (unit ? ` (${asLabel(unit)})` : "");
  if (!description || description.toLowerCase() === name.toLowerCase()) return first;
  return `${first}<br><span style="font-size:11px;color:#5c5c5c">${asLabel(description, 44)}</span>`;
}

function axis(title, more) {
  const look = { automargin: true, zeroline: false, gridcolor: "#eee", exponentformat: "e", minorloglabels: "complete" };
  return { title: { text: asTitle(title), standoff: 8 }, type: "linear", ...look, ...more };
}

function namedTicks(texts, marks = texts.map((_, place) => place)) {
  const kept = (_, place) => place % Math.ceil(texts.length / MOST_TICKS) === 0;
  const crowded = texts.length > 16 ? { tickfont: { size: 9 } } : {};
  return { tickvals: marks.filter(kept), ticktext: texts.filter(kept).map((text) => asLabel(text)), ...crowded };
}

// Trial 0 has no place on the log axis of a long run, so it stands just left of trial 1.
function trialPlace(trial) {
  return report.long ? Math.max(trial, 0.5) : trial;
}

function columnAxis(column) {
  const log = column === trialColumn ? report.long : column.log;
  return axis(column, { ...(log && { type: "log" }), ...(column.texts && namedTicks(column.texts)) });
}

function rowsWith(...statuses) {
  return allRows.filter((row) => statuses.includes(textOf(statusColumn, row)));
}

// A trial that was stopped has no value of its own, and is drawn where it was predicted to end.
function withPredictions(column) {
  const predicted = columns.find((one) => one.kind === "detail" && one.name === "predicted");
  if (column.kind !== "criterion" || !predicted) return column;
  return { ...column, values: column.values.map((value, row) => value ?? predicted.values[row]) };
}

// By rank with the best darkest, as in the other plots.
function colouredByRank(rows) {
  const column = columns.find((one) => one.kind === "criterion");
  rows.sort(comparing(column, -report.signs[0]));
  const last = Math.max(rows.length - 1, 1);
  const height = (place) => (report.signs[0] > 0 ? 1 - place / last : place / last);
  const marks = [0, 0.25, 0.5, 0.75, 1].map((share) => Math.round(share * (rows.length - 1)));
  const ticktext = marks.map((place) => String(Number(column.values[rows[place]].toPrecision(4))));
  const title = { text: asTitle({ ...column, description: "" }), side: "right" };
  const colorbar = { title, thickness: 12, outlinewidth: 0, tickvals: marks.map(height), ticktext };
  const scale = { colorscale: "Viridis", reversescale: report.signs[0] < 0, cmin: 0, cmax: 1 };
  return { color: rows.map((_, place) => height(place)), colorbar, ...scale };
}

// The front and the trials near it, since far ones would press it into a corner.
function nearTheFront(column) {
  const values = rowsWith("front").map((row) => column.values[row]);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  if (column.kind !== "criterion" || low === high) return {};
  const sign = report.signs[columns.filter((one) => one.kind === "criterion").indexOf(column)];
  const [all, span] = [column.values.filter((value) => value !== null), high - low];
  const from = sign > 0 ? low : Math.max(low - 0.4 * span, Math.min(...all));
  const to = sign > 0 ? Math.min(high + 0.4 * span, Math.max(...all)) : high;
  return { range: [from - 0.05 * span, to + 0.05 * span] };
}

function tracesOf({ curves, levels }, yaxis) {
  const places = curves.flatMap(({ x }) => x);
  const ends = [Math.min(...places), Math.max(...places)];
  const lines = levels.map((level) => ({ ...level, x: ends, y: [level.y, level.y], look: "dashes" }));
  return [...lines, ...curves].map(({ name, x, y, colour: color, look, sigma }) => ({
    ...{ name: asLabel(name), showlegend: name !== "", x, y, yaxis, hoverinfo: "x+y", cliponaxis: false },
    mode: { line: "lines", dashes: "lines", area: "lines", both: "lines+markers" }[look] ?? "markers",
    line: { color, ...(look === "dashes" && { dash: "dash", width: 1.3 }) },
    ...(look === "area" && { fill: "tozeroy", fillcolor: color, line: { width: 0 } }),
    marker: look === "star" ? STAR : { color, size: x.length > 200 ? 3 : sigma ? 4 : x.length < 12 ? 8 : 6 },
    ...(sigma && { error_y: { array: sigma, color, thickness: 1, width: x.length > 200 ? 0 : 2 } }),
  }));
}

const DRAWINGS = {
  picture(chart) {
    const { across, up, curves, below } = chart;
    const few = across.whole && curves.every(({ x }) => x.every((place) => place < 12));
    const ticks = across.texts ? namedTicks(across.texts, across.marks) : few && { dtick: 1 };
    const xaxis = axis(across, { ...(across.log && { type: "log", dtick: 1, tickformat: "~g" }), ...ticks, anchor: below ? "y2" : "y" });
    const yaxis = axis(up, curves[0]?.look === "area" && { rangemode: "tozero" });
    const layout = { xaxis, yaxis, height: curves.length > 3 ? 360 : 300, showlegend: true };
    if (!below) return [tracesOf(chart, "y"), layout];
    const storeys = { yaxis: axis(up, { domain: [0.36, 1] }), yaxis2: axis(below.up, { domain: [0, 0.3] }) };
    return [[...tracesOf(chart, "y"), ...tracesOf(below, "y2")], { ...layout, ...storeys, height: 460 }];
  },

  trials(chart) {
    const [across, up] = [columns[chart.x], withPredictions(columns[chart.y])];
    const placed = (row) => across.values[row] !== null && up.values[row] !== null;
    const at = (column, rows) => rows.map((row) => (column === trialColumn ? trialPlace : Number)(column.values[row]));
    const size = allRows.length > 1000 ? 4 : 7;
    const dots = (name, all, marker) => {
      const rows = all.filter(placed);
      const look = { mode: "markers", hoverinfo: "none", marker: { size, ...marker } };
      return { name, x: at(across, rows), y: at(up, rows), customdata: rows, ...look };
    };
    const feasible = rowsWith("feasible", ...(chart.ranked ? ["front"] : [])).filter(placed);
    const ranked = chart.ranked && feasible.length;
    const colour = ranked ? colouredByRank(feasible) : { color: chart.steps || chart.front ? paleBlue : blue };
    const best = allRows.filter((row) => trialColumn.values[row] === report.best);
    const line = { mode: "lines", hoverinfo: "skip", line: { shape: "hv", color: blue, width: 2 } };
    const inexact = statusColumn.texts.filter((text) => text.startsWith("at ") || text === "stopped");
    const hollow = (place) => ({ symbol: "circle-open", color: SERIES[place % SERIES.length] });
    const steps = chart.steps?.x.map(across === trialColumn ? trialPlace : Number);
    const traces = [
      ...inexact.map((kind, place) => dots(asLabel(kind), rowsWith(kind), hollow(place))),
      dots("infeasible", rowsWith("infeasible"), { color: grey }),
      dots("failed", rowsWith("failed", "timed out"), { color: orange, symbol: "x" }),
      dots("feasible", feasible, colour),
      ...(chart.steps ? [{ name: "best so far", x: steps, y: chart.steps.y, ...line }] : []),
      dots("front", rowsWith("front"), { color: red }),
      dots(rowsWith("feasible").length ? "best" : "nearest miss", best, STAR),
    ];
    const yaxis = {
      ...columnAxis(up),
      ...(chart.log ? { type: "log" } : chart.limits && { range: chart.limits }),
      ...(chart.zero && { zeroline: true, zerolinecolor: "black" }),
      ...(chart.front && nearTheFront(up)),
    };
    const xaxis = { ...columnAxis(across), ...(chart.front && nearTheFront(across)) };
    const height = Math.max(chart.zero ? 300 : 400, 12 * Math.min(up.texts?.length ?? 0, MOST_TICKS) + 100);
    return [traces.filter((trace) => trace.x.length), { xaxis, yaxis, height, showlegend: true }];
  },

  map({ across, up, title, cells, broken }) {
    const colorbar = { title: { text: asTitle(title), side: "right" }, thickness: 12, outlinewidth: 0 };
    const heat = { type: "heatmap", z: cells, colorscale: "Viridis", colorbar, hoverinfo: "z", hoverongaps: false };
    const size = Math.min(120 / Math.max(cells.length, cells[0].length), 8);
    const marker = { symbol: "x", size, color: "white", line: { color: "black", width: size / 16 } };
    const marks = { ...broken, mode: "markers", marker, hoverinfo: "skip", showlegend: true };
    const side = (one, count) => axis(one, { ...namedTicks(one.texts, one.marks), showgrid: false, range: [-0.5, count - 0.5] });
    const layout = { xaxis: side(across, cells[0].length), yaxis: side(up, cells.length), height: 380, showlegend: true };
    return [[heat, marks], layout];
  },

  line({ x, line, titles, filled }) {
    const look = filled ? { fill: "tozeroy", fillcolor: paleBlue } : {};
    const trace = { ...line, mode: "lines", hoverinfo: "x+y", line: { color: blue, shape: "hv" }, ...look };
    const xaxis = filled ? axis(titles[0]) : columnAxis(columns[x]);
    return [[trace], { xaxis, yaxis: axis(titles[1]), height: filled ? 220 : 320 }];
  },

  shares({ shares, trusted }) {
    const x = shares.map(([, share]) => share);
    const text = x.map((share) => `${Math.round(100 * share)}%`);
    const look = { textposition: "outside", cliponaxis: false, marker: { color: trusted ? blue : grey } };
    const bars = { type: "bar", orientation: "h", x, y: x.map((_, place) => place), text, hoverinfo: "skip", ...look };
    const yaxis = axis("", { autorange: "reversed", showgrid: false, ...namedTicks(shares.map(([name]) => name)) });
    const xaxis = { visible: false, range: [0, 1.2] };
    return [[bars], { xaxis, yaxis, height: 30 + 26 * x.length, margin: { l: 10, r: 10, t: 10, b: 10 } }];
  },

  slice({ x, mean, reach, texts, titles, log, limits, through: [trial, starX, starY] }) {
    const edge = (side) => ({ x, y: mean.map((value, place) => value + side * reach[place]), mode: "lines" });
    const unseen = { line: { width: 0 }, hoverinfo: "skip" };
    const band = [{ ...edge(-1), ...unseen }, { ...edge(1), ...unseen, fill: "tonexty", fillcolor: paleBlue }];
    const bars = { mode: "markers", marker: { color: blue }, error_y: { array: reach, color: paleBlue, width: 0 } };
    const curve = { x, y: mean, hoverinfo: "y", ...(texts ? bars : { mode: "lines", line: { color: blue } }) };
    const row = trialColumn.values.indexOf(trial);
    const star = { x: [starX], y: [starY], mode: "markers", marker: STAR, hoverinfo: "none", customdata: [row] };
    const xaxis = axis(titles[0], { ...(log && { type: "log" }), ...(texts && namedTicks(texts, x)) });
    const layout = { xaxis, yaxis: axis(titles[1], { range: limits }), height: texts?.length > 6 ? 320 : 230 };
    return [[...(texts ? [] : band), curve, star], layout];
  },
};

function draw(place, chart) {
  const [traces, layout] = DRAWINGS[chart.kind](chart);
  const common = {
    margin: { l: 55, r: 15, t: 30, b: 40 },
    font: { family: "system-ui, sans-serif", size: 12 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    showlegend: false,
    hovermode: "closest",
    // On a phone a swipe must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
  const buttons = { modeBarButtons: [["toImage", "autoScale2d"]], displaylogo: false };
  place.style.height = `${layout.height}px`;
  return Plotly.react(place, traces, { ...common, ...layout }, { responsive: true, ...buttons });
}

function chooser(place, chart, which, title) {
  const options = columns.flatMap((column, value) =>
    column.kind === "detail" && column.texts ? [] : [element("option", { value }, headingOf(column))],
  );
  const select = element("select", {}, ...options);
  select.value = chart[which];
  select.onchange = () => draw(place, Object.assign(chart, { [which]: Number(select.value) }));
  return element("label", {}, title, select);
}

function pointAt({ points: [point], event }) {
  if (point.customdata >= 0) showTrial(point.customdata, event.clientX, event.clientY);
}

async function drawAll() {
  for (const [number, chart] of report.charts.entries()) {
    const figure = document.getElementById(`chart-${number}`);
    const place = figure.appendChild(element("div"));
    if (chart.choose) {
      const choosers = [chooser(place, chart, "x", "Across: "), chooser(place, chart, "y", "Up: ")];
      figure.prepend(element("div", { className: "controls" }, ...choosers));
    }
    await draw(place, chart);
    place.on("plotly_hover", pointAt);
    place.on("plotly_click", pointAt);
    place.on("plotly_unhover", hideTrial);
  }
  document.body.dataset.drawn = "all";
}

drawAll();
