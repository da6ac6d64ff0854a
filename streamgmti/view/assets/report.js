const { status, targets, truth = [], map, score } = data, chart = chartAt(map?.origin_deg, data.settings.radar.look_side);
const fillTable = targetTable(byId("targets"), choose, 1), SMALL = { width: 410, height: 250 };
const roads = chart.roads(map?.roads ?? []);
// With the doubt in height, an ellipse is large enough to see as it is.
const ENLARGE = chart.placed ? 1 : 5;
let chosenId = targets[0]?.id;

function drawGround(view) {
  add(view.layer, "rect", { fill: "#fff", width: view.wide, height: view.tall });
  if (map) {
    const [left, right, near, far] = map.extent, height = view.toY(near) - view.toY(far);
    const place = `translate(${view.toX(left)} ${view.toY(far)}) scale(${view.toX(right) - view.toX(left)} ${height})`;
    add(view.layer, "image", { href: map.image, width: 1, height: 1, preserveAspectRatio: "none", transform: place });
  }
  if (chart.placed) drawLand(view, chart, map.swaths_deg, byId("show-roads").checked ? roads : [], targets);
  for (const { state, place_deg: degrees } of truth) {
    const [x, y] = chart.placed ? chart.project(degrees) : state;
    add(view.layer, "circle", { class: "truth", cx: view.toX(x), cy: view.toY(y), r: 6 });
  }
}

function drawHistory(target) {
  const { fitted, detections, amplitudes, center_of_mass_s: middle } = target.history;
  const times = { ...SMALL, x: span([target.time_s, ...fitted.map(([time]) => time)]), xLabel: "Time, s" };
  const dots = (view, list) => list.forEach(([x, y]) => add(view.layer, "circle", { class: "measured", cx: view.toX(x), cy: view.toY(y), r: 2.5 }));
  const doppler = plot(byId("doppler"), { ...times, y: span(fitted.map(([, hz]) => hz)), yLabel: "Doppler, unwrapped, Hz" });
  dots(doppler, detections);
  add(doppler.layer, "polyline", { class: "fitted", points: doppler.points(fitted) });
  byId("slope").textContent = `Detections, and the fit: ${target.doppler_slope_hz_per_s.toFixed(2)} Hz/s.`;
  const level = plot(byId("amplitude"), { ...times, y: span([0, ...amplitudes.map(([, value]) => value)]), yLabel: "Over the background, ratio" });
  dots(level, amplitudes);
  for (const [time, style] of [[middle, "guide"], [target.time_s, "fitted"]]) {
    add(level.layer, "line", { class: style, x1: level.toX(time), x2: level.toX(time), y2: level.tall });
  }
  byId("mass").textContent = `Centre of mass ${middle.toFixed(2)} s (dashed); reported for ${target.time_s.toFixed(2)} s.`;
}

function choose(id) {
  const extent = map?.extent ?? [0, 1, 0, 1], target = targets.find((each) => each.id === id);
  const view = chart.view(byId("map"), { width: 630, height: 600 }, extent.slice(0, 2), extent.slice(2));
  chosenId = id;
  drawGround(view);
  for (const each of targets) drawVehicle(view, chart, each, { enlarge: ENLARGE, chosen: each === target, choose });
  if (chart.placed) drawKeys(view, roads.length > 0);
  fillTable(targets, id);
  if (!target) return;
  const reach = Math.max(25, 3 * Math.sqrt(target.covariance[0][0] + target.covariance[1][1]));
  const close = chart.view(byId("close"), SMALL, ...chart.shape(target).at.map((at) => [at - reach, at + reach]));
  drawGround(close);
  drawVehicle(close, chart, target, { enlarge: 1, chosen: true, choose });
  if (chart.placed) drawKeys(close, false);
  byId("chosen").textContent = `Vehicle ${id}: ${target.speed_mps.toFixed(1)} m/s${onRoad(target)}`;
  drawHistory(target);
}

byId("title").textContent = `streamgmti: ${status.stream}`;
byId("summary").textContent = [
  `${status.counters.targets} targets in ${data.duration_s.toFixed(1)} s of flight.`,
  score ? `Simulated: ${score.found} of ${score.vehicles} vehicles found, ${score.false} false.` : "",
  ...data.notes,
].join(" ");
byId("truth-key").textContent = truth.length ? " Blue rings are the truth." : "";
byId("segment").textContent = map ? `The segment at ${data.segment_time_s.toFixed(2)} s, with its detections ringed.` : "";
showWarnings(status, map ? [] : ["no segment could be tested, so there are no pictures"]);
for (const image of document.querySelectorAll("img")) {
  if (data.figures[image.id]) image.src = data.figures[image.id];
  else image.parentNode.hidden = true;
}
facts(byId("health"), Object.entries({ ...status.calibration, ...status.counters }));
facts(byId("settings"), Object.entries(data.settings).flatMap(([table, keys]) =>
  Object.entries(keys).map(([key, value]) => [key === "method" ? `${table}.method` : key, value])));
byId("ellipse-key").textContent = ENLARGE > 1 ? ", five times enlarged" : "";
byId("road-choice").hidden = !roads.length;
byId("show-roads").addEventListener("change", () => choose(chosenId));
choose(chosenId);
