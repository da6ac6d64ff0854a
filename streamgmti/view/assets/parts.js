// What both pages draw with. Text only ever goes in through textContent.
const byId = (id) => document.getElementById(id);

function add(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function ticks(low, high, count) {
  const rough = (high - low) / count, decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => +((first + n) * step).toPrecision(12));
}

function span(values) {
  const low = values.length ? Math.min(...values) : 0, high = values.length ? Math.max(...values) : 0;
  const margin = (high - low) * 0.06 || 1;
  return [low - margin, high + margin];
}

// Clears an <svg>, draws axes, and returns the layer to draw in with its scales. With `equal`, a metre is
// as long in both directions. With `down`, the second axis grows downward. A `bare` plot has no axes.
function plot(svg, { width, height, x, y, xLabel, yLabel, equal = false, down = false, bare = false, right = 18 }) {
  const [left, top, wide, tall] = bare ? [0, 0, width, height] : [62, 6, width - 62 - right, height - 46];
  if (equal) {
    const scale = Math.max((x[1] - x[0]) / wide, (y[1] - y[0]) / tall);
    [x, y] = [[x, wide], [y, tall]].map(([[low, high], size]) => [-1, 1].map((side) => (low + high + side * scale * size) / 2));
  }
  const toX = (value) => ((value - x[0]) / (x[1] - x[0])) * wide;
  const toY = (value) => ((down ? value - y[0] : y[1] - value) / (y[1] - y[0])) * tall;
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  const layer = add(svg, "svg", { x: left, y: top, width: wide, height: tall });
  const points = (list) => list.map(([a, b]) => `${toX(a).toFixed(1)},${toY(b).toFixed(1)}`).join(" ");
  const view = { layer, toX, toY, points, wide, tall, scale: wide / (x[1] - x[0]) };
  if (bare) return view;
  for (const value of ticks(...x, wide / 70)) {
    add(svg, "line", { class: "grid", x1: left + toX(value), x2: left + toX(value), y1: top + tall, y2: top + tall + 5 });
    add(svg, "text", { x: left + toX(value), y: top + tall + 17, "text-anchor": "middle" }, value);
  }
  for (const value of ticks(...y, tall / 40)) {
    add(svg, "line", { class: "grid", x1: left - 5, x2: left, y1: top + toY(value), y2: top + toY(value) });
    add(svg, "text", { x: left - 7, y: top + toY(value) + 4, "text-anchor": "end" }, value);
  }
  add(svg, "rect", { class: "frame", x: left, y: top, width: wide, height: tall });
  add(svg, "text", { x: left + wide / 2, y: height - 4, "text-anchor": "middle" }, xLabel);
  add(svg, "text", { transform: `translate(12 ${top + tall / 2}) rotate(-90)`, "text-anchor": "middle" }, yLabel);
  return view;
}

const COLUMNS = [
  ["Id", (t) => t.id, 0], ["Time, s", (t) => t.time_s, 1], ["Along, m", (t) => t.along_track_m, 0],
  ["Cross, m", (t) => t.cross_track_m, 0], ["±2σ, m", (t) => 2 * Math.sqrt(t.covariance[0][0] + t.covariance[1][1]), 1],
  ["Speed, m/s", (t) => t.speed_mps, 1], ["Course, °", (t) => t.course_deg ?? "", 0], ["SNR, dB", (t) => t.snr_db, 0],
  ["Road", (t) => t.road_name ?? t.road_id ?? ""], ["Flags", (t) => t.flags.join(" ")],
];

// Returns the function that fills the table.
function targetTable(table, choose, direction) {
  const header = add(add(table, "thead"), "tr"), body = add(table, "tbody");
  let column = 0, shown = [[], null];
  function fill(targets, chosen) {
    shown = [targets, chosen];
    const key = COLUMNS[column][1];
    [...header.children].forEach((cell, n) => cell.setAttribute("aria-sort", n !== column ? "none" : direction > 0 ? "ascending" : "descending"));
    body.replaceChildren();
    for (const target of [...targets].sort((a, b) => direction * ((key(a) > key(b)) - (key(a) < key(b))))) {
      const row = add(body, "tr", { class: target.id === chosen ? "chosen" : "", "data-id": target.id, tabindex: 0 });
      for (const [, value, digits] of COLUMNS) add(row, "td", {}, value(target).toFixed?.(digits) ?? value(target));
      row.addEventListener("click", () => choose(target.id));
      row.addEventListener("keydown", (event) => event.key === "Enter" && choose(target.id));
    }
  }
  COLUMNS.forEach(([title], n) => add(add(header, "th"), "button", {}, title).addEventListener("click", () => {
    [direction, column] = [n === column ? -direction : 1, n];
    fill(...shown);
  }));
  return fill;
}

function facts(list, entries) {
  list.replaceChildren();
  for (const [name, value] of entries.filter(([, value]) => value !== null && value !== undefined)) {
    const row = add(list, "div");
    add(row, "dt", {}, name);
    add(row, "dd", {}, typeof value === "number" && !Number.isInteger(value) ? +value.toPrecision(5) : String(value));
  }
}

const LOSSES = {
  pulses_missing: "pulses never arrived", pulses_rejected: "pulses were spoilt", pulses_stray: "pulses had a stray index",
  pulses_unpaired: "pulses lacked a channel", segments_shed: "segments were skipped to stay current",
  detections_dropped: "detections were over the cap", tracks_dropped: "tracks were over the cap", processing_faults: "faults in processing",
};

function showWarnings(status, more) {
  const counters = Object.entries(status?.counters ?? {}).filter(([, count]) => count);
  const words = (name) => LOSSES[name] ?? (name.startsWith("messages_") && `messages were dropped (${name.slice(9).replace("_", " ")})`);
  const losses = counters.filter(([name]) => words(name)).map(([name, count]) => `${count} ${words(name)}`);
  byId("warnings").replaceChildren();
  for (const text of [...more, ...(status?.warnings ?? []), ...losses]) add(byId("warnings"), "p", { class: "warning" }, text);
}
