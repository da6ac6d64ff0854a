const SIZE = { width: 630, height: 320 }, STALE_S = 3, POLL_MS = 200;
const fillTable = targetTable(byId("targets"), choose, -1);
let state = { targets: [] }, chosen = null, tabled = "";
// The chart is anchored anew when the beam is this far from its origin, so that north stays up.
const ANCHOR_M = 20000;
let chart = chartAt(null), lines = [], linesVersion = 0, roads = [];

function choose(id) {
  chosen = id;
  draw();
}

function raster(rows, columns, level) {
  const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: rows }), pixels = new ImageData(columns, rows);
  for (let n = 0; n < rows * columns; n++) pixels.data.set(data.colors[level(rows - 1 - Math.floor(n / columns), n % columns)], 4 * n);
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return { href: canvas.toDataURL(), preserveAspectRatio: "none", style: "image-rendering: pixelated" };
}

function drawPicture(picture) {
  const svg = byId("picture"), half = (picture?.prf_hz ?? 2) / 2;
  const view = plot(svg, { ...SIZE, right: 76, x: [-half, half], y: picture?.slant_range_m ?? [0, 1], xLabel: "Doppler, Hz", yLabel: "Slant range, m" });
  byId("clock").textContent = picture ? `At ${picture.time_s.toFixed(1)} s.` : "No picture yet.";
  if (!picture) return;
  const levels = atob(picture.levels), [rows, columns] = picture.shape, bar = SIZE.width - 64;
  add(view.layer, "image", { ...raster(rows, columns, (row, column) => levels.charCodeAt(row * columns + column)), width: view.wide, height: view.tall });
  add(svg, "image", { ...raster(256, 1, (row) => row), x: bar, y: 6, width: 12, height: view.tall });
  for (const level of ticks(0, picture.top_db, 3)) add(svg, "text", { x: bar + 16, y: 10 + view.tall * (1 - level / picture.top_db) }, level);
  add(svg, "text", { transform: `translate(${SIZE.width - 8} ${view.tall / 2}) rotate(-90)`, "text-anchor": "middle" }, "Over the background, dB");
}

function anchor(picture) {
  const near = picture?.beam_deg?.[0];
  const holds = chart.lookSide === picture?.look_side && chart.placed === Boolean(near) && (!near || chart.distance(near) < ANCHOR_M);
  if (holds) return;
  chart = chartAt(near, picture?.look_side);
  roads = chart.roads(lines);
}

function drawAircraft(view, [x0, y0], [u, v], beam) {
  add(view.layer, "polygon", { class: "beam", points: view.points(beam) });
  add(view.layer, "polyline", { class: "beam", points: view.points([beam[0], [x0, y0], beam[3]]), "stroke-dasharray": "3 5", style: "fill: none" });
  // Out of view, the aircraft is drawn at the edge on its side, with its distance.
  const [cx, cy] = [view.wide / 2, view.tall / 2], [dx, dy] = [view.toX(x0) - cx, view.toY(y0) - cy];
  const share = Math.min(1, (cx - 14) / Math.abs(dx), (cy - 14) / Math.abs(dy)), [x, y] = [cx + share * dx, cy + share * dy];
  const course = (Math.atan2(view.toY(v) - view.toY(0), view.toX(u) - view.toX(0)) * 180) / Math.PI;
  add(view.layer, "path", { class: "aircraft", d: "M10 0L2 2L-2 10L-3 2L-8 1L-10 4V-4L-8 -1L-3 -2L-2 -10L2 -2Z", transform: `translate(${x} ${y}) rotate(${course})` });
  const beyond = ((1 - share) * Math.hypot(dx, dy)) / view.scale, side = x > 130 ? -1 : 1;
  if (beyond > 100) add(view.layer, "text", { x: x + 16 * side, y: y + 4, "text-anchor": side < 0 ? "end" : "start", style: "fill: #fff" }, `${(beyond / 1000).toFixed(1)} km further`);
}

function drawPlan(picture, all) {
  anchor(picture);
  const targets = chart.placed ? all.filter((each) => "latitude_deg" in each) : all;
  const beam = chart.placed ? picture.beam_deg.map(chart.project) : picture?.beam_m ?? [];
  const aircraft = chart.placed ? chart.project(picture.aircraft_deg) : picture?.aircraft_m;
  const places = targets.slice(-20).map((each) => chart.shape(each).at).concat(beam);
  if (picture && byId("whole").checked) places.push(aircraft);
  const view = chart.view(byId("map"), SIZE, ...[0, 1].map((axis) => span(places.map((place) => place[axis]))));
  add(view.layer, "rect", { class: "night", width: view.wide, height: view.tall });
  if (chart.placed) drawLand(view, chart, state.swaths_deg, roads, targets);
  if (picture) drawAircraft(view, aircraft, chart.placed ? heading(picture.aircraft_course_deg) : picture.aircraft_mps, beam);
  for (const each of targets) drawVehicle(view, chart, each, { enlarge: 1, chosen: each.id === chosen, choose });
  if (chart.placed) drawKeys(view, roads.length > 0);
}

function draw() {
  const { status, targets, picture } = state, { counters = {}, calibration = {} } = status ?? {};
  const unit = (value, scale, digits, name) => (value === undefined ? "–" : `${(value * scale).toFixed(digits)} ${name}`);
  const target = targets.find((each) => each.id === chosen), key = `${state.flight} ${targets.length} ${targets.at(-1)?.id} ${chosen}`;
  byId("title").textContent = state.stream ? `streamgmti: ${state.stream}` : "streamgmti";
  byId("chosen").textContent = !target ? "Choose a row or a vehicle." : `Vehicle ${target.id}: ${target.speed_mps.toFixed(1)} m/s${onRoad(target)}` +
    (target.latitude_deg === undefined ? "" : ` at ${target.latitude_deg.toFixed(5)}°, ${target.longitude_deg.toFixed(5)}°`) + (target.utc ? `, ${target.utc.slice(11, 19)} UTC` : "");
  drawPlan(picture, targets);
  drawPicture(picture);
  if (key !== tabled) fillTable(targets, chosen);
  tabled = key;
  facts(byId("health"), [
    ["Load", unit(status?.load, 100, 0, "%")], ["Latency", unit(status?.latency_s, 1000, 0, "ms")],
    ["Queue", unit(status?.queue_bytes, 2 ** -20, 1, "MiB")], ["Cancellation", unit(calibration.cancellation_db, 1, 1, "dB")],
    ["Coherence", unit(calibration.coherence, 1, 3, "")], ["Doppler centroid", unit(calibration.doppler_centroid_hz, 1, 1, "Hz")],
    ...["received", "missing", "late", "rejected"].map((name) => [`Pulses ${name}`, counters[`pulses_${name}`] ?? "–"]),
    ["Segments untested", counters.segments_untested ?? "–"], ["Targets", counters.targets ?? "–"],
  ]);
  showWarnings(status, [
    status?.latency_s > 1 && `the processor is ${status.latency_s.toFixed(1)} s behind the feed`,
    calibration.cancellation_db < 10 && "the ground hardly cancels, so slow vehicles may be missed",
    state.missed > 0 && `this page missed ${state.missed} records`,
  ].filter(Boolean));
}

async function poll() {
  let problem = "";
  try {
    const get = async (route) => (await fetch(route, { signal: AbortSignal.timeout(1000 * STALE_S) })).json();
    const latest = await get("state");
    if (latest.roads_version !== linesVersion) {
      [lines, linesVersion] = [await get("roads"), latest.roads_version];
      roads = chart.roads(lines);
    }
    if (latest.flight !== state.flight) chosen = null;
    state = latest;
    if (state.silent_s === null) problem = "waiting for the processor";
    else if (state.silent_s > STALE_S) problem = `stale: nothing from the processor for ${state.silent_s.toFixed(0)} s`;
  } catch {
    problem = "stale: streamgmti view does not answer";
  }
  byId("link").textContent = problem || (state.status?.final ? "stream ended" : state.picture ? "live" : "waiting for pulses");
  byId("link").className = problem ? "" : "live";
  document.body.className = problem ? "stale" : "";
  setTimeout(poll, POLL_MS);
  draw();
}
poll();
