// The map of both pages. Where the place is known its axes are east and north, and otherwise along and cross track.
const RADIANS = Math.PI / 180, EQUATOR_M = 6378137, ECCENTRICITY_SQUARED = 0.00669437999014;
const SPEED_COLORS = ["#e0282e", "#f57c20", "#f2d21b", "#6fcf3a", "#12b5a5"], SPEED_STEP_MPS = 7;
const heading = (degrees) => [Math.sin(degrees * RADIANS), Math.cos(degrees * RADIANS)];
const onRoad = (target) => (target.road_id === undefined ? "" : ` on ${target.road_name ?? target.road_id}`);

// Earth-centred, and turned about the poles' axis to longitude `zero`.
function onEllipsoid([latitude, longitude], zero) {
  const [sine, cosine] = heading(latitude), normal = EQUATOR_M / Math.sqrt(1 - ECCENTRICITY_SQUARED * sine ** 2);
  const [y, x] = heading(longitude - zero);
  return [normal * cosine * x, normal * cosine * y, normal * (1 - ECCENTRICITY_SQUARED) * sine];
}

// On the plane that touches the ellipsoid at `origin` (latitude, longitude), or without one in the track frame.
function chartAt(origin, lookSide) {
  const placed = Boolean(origin), side = lookSide === "left" ? -1 : 1;
  const offset = (degrees) => {
    const zero = onEllipsoid(origin, origin[1]);
    return onEllipsoid(degrees, origin[1]).map((value, n) => value - zero[n]);
  };
  function project(degrees) {
    const [x, y, z] = offset(degrees), [sine, cosine] = heading(origin[0]);
    return [y, cosine * z - sine * x];
  }
  // A target's place, and `turn`, which takes a step in its track frame onto the chart.
  function shape(target) {
    if (!placed) return { at: [target.along_track_m, target.cross_track_m], turn: (step) => step };
    const [east, north] = heading(target.course_deg - (side * Math.atan2(target.cross_track_velocity_mps, target.along_track_velocity_mps)) / RADIANS);
    const turn = ([along, cross]) => [along * east + side * cross * north, along * north - side * cross * east];
    return { at: project([target.latitude_deg, target.longitude_deg]), turn };
  }
  // Seen from above, a radar that looks right has its swath below a track that runs to the right.
  function view(svg, size, x, y) {
    const labels = placed ? { bare: true } : { xLabel: "Along track, m", yLabel: "Cross track, m", down: side > 0 };
    return plot(svg, { ...size, ...labels, x, y, equal: true });
  }
  const roads = (lines) => (placed ? lines.map((road) => ({ ...road, line: road.line_deg.map(project) })) : []);
  return { placed, lookSide, project, shape, view, roads, distance: (degrees) => Math.hypot(...offset(degrees)) };
}

// Returns a layer that shows only what lies within them.
function drawSwaths(view, chart, outlines) {
  const id = `${view.layer.parentNode.id}-swaths`, clip = add(view.layer, "clipPath", { id });
  for (const outline of outlines) {
    const points = view.points(outline.map(chart.project));
    add(view.layer, "polygon", { class: "swath", points });
    add(clip, "polygon", { points });
  }
  return add(view.layer, "g", { "clip-path": `url(#${id})` });
}

// 1 if a target drives as the nearest piece of these lines runs, and -1 if against.
function wayAlong(lines, chart, target) {
  const [x, y] = chart.shape(target).at, [east, north] = heading(target.course_deg);
  let nearest = Infinity, way = 1;
  for (const { line } of lines) line.slice(1).forEach(([x1, y1], n) => {
    const [x0, y0] = line[n], [dx, dy] = [x1 - x0, y1 - y0];
    const share = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy), 0), 1);
    const distance = Math.hypot(x0 + share * dx - x, y0 + share * dy - y);
    if (distance < nearest) [nearest, way] = [distance, dx * east + dy * north < 0 ? -1 : 1];
  });
  return way;
}

// The line moved to the right of its direction.
function beside(line, distance) {
  return line.map(([x, y], n) => {
    const [[x0, y0], [x1, y1]] = [line[Math.max(n - 1, 0)], line[Math.min(n + 1, line.length - 1)]];
    const scale = distance / (Math.hypot(x1 - x0, y1 - y0) || 1);
    return [x + scale * (y1 - y0), y - scale * (x1 - x0)];
  });
}

// The swaths and every road in grey. Within the swaths, each direction that has vehicles gets the colour of their mean
// speed, on its right.
function drawLand(view, chart, swaths, roads, targets) {
  const path = (lines) => lines.map((line) => `M${view.points(line)}`).join("");
  const byRoad = new Map(targets.map((target) => [target.road_id, []]));
  for (const road of roads) byRoad.get(road.id)?.push(road);
  if (roads.length) add(view.layer, "path", { class: "road", d: path(roads.map(({ line }) => line)) });
  const seen = drawSwaths(view, chart, swaths);
  for (const [id, lines] of byRoad) for (const way of lines.length ? [1, -1] : []) {
    const speeds = targets.filter((each) => each.road_id === id && wayAlong(lines, chart, each) === way).map((each) => each.speed_mps);
    if (!speeds.length) continue;
    const mean = speeds.reduce((sum, speed) => sum + speed) / speeds.length;
    const stroke = SPEED_COLORS[Math.min(Math.floor(mean / SPEED_STEP_MPS), SPEED_COLORS.length - 1)];
    const node = add(seen, "path", { class: "traffic", stroke, d: path(lines.map(({ line }) => beside(line, way * Math.max(4 / view.scale, 2)))) });
    add(node, "title", {}, `${lines[0].name ?? id}: ${speeds.length} at ${mean.toFixed(1)} m/s`);
  }
}

// North, the scale and, with `speeds`, the roads' colours.
function drawKeys(view, speeds) {
  const most = 130 / view.scale, decade = 10 ** Math.floor(Math.log10(most));
  const metres = decade * [5, 2, 1].find((factor) => factor * decade <= most), length = metres * view.scale;
  const key = add(view.layer, "g", { class: "key scale", transform: `translate(6 ${view.tall - 38})` });
  add(key, "rect", { class: "back", width: length + 44, height: 32, rx: 3 });
  add(key, "path", { d: `M14 28V16m-3 4l3 -4l3 4M32 21v5h${length}v-5` });
  add(key, "text", { x: 14, y: 12, "text-anchor": "middle" }, "N");
  add(key, "text", { x: 32 + length / 2, y: 17, "text-anchor": "middle" }, metres < 1000 ? `${metres} m` : `${metres / 1000} km`);
  if (!speeds) return;
  const legend = add(view.layer, "g", { class: "key speeds", transform: `translate(${view.wide - 166} ${view.tall - 38})` });
  add(legend, "rect", { class: "back", width: 160, height: 32, rx: 3 });
  SPEED_COLORS.forEach((fill, n) => {
    add(legend, "rect", { fill, x: 10 + 24 * n, y: 20, width: 24, height: 6 });
    add(legend, "text", { x: 10 + 24 * n, y: 15, "text-anchor": "middle" }, n * SPEED_STEP_MPS);
  });
  add(legend, "text", { x: 134, y: 15 }, "m/s");
}

// A dot, its path through the beam as an arrow, and the two-sigma ellipse enlarged by `enlarge`.
function drawVehicle(view, chart, target, { enlarge, chosen, choose }) {
  const { at: [x, y], turn } = chart.shape(target), classes = chosen ? "vehicle chosen" : "vehicle";
  const group = add(view.layer, "g", { class: classes, "data-id": target.id, transform: `translate(${view.toX(x)} ${view.toY(y)})` });
  const pixels = (step) => turn(step).map((value, axis) => [view.toX, view.toY][axis](value) - [view.toX, view.toY][axis](0));
  const rotation = (step) => `rotate(${Math.atan2(...pixels(step).reverse()) / RADIANS})`;
  const [[a, b], [, c]] = target.covariance, mean = (a + c) / 2, half = Math.hypot((a - c) / 2, b), tilt = Math.atan2(2 * b, a - c) / 2;
  const [rx, ry] = [mean + half, mean - half].map((variance) => 2 * enlarge * view.scale * Math.sqrt(Math.max(variance, 0)));
  add(group, "ellipse", { rx, ry, transform: rotation([Math.cos(tilt), Math.sin(tilt)]) });
  const rows = target.path ?? [[0, target.along_track_m, target.cross_track_m, target.along_track_velocity_mps, target.cross_track_velocity_mps]];
  const path = rows.map(([, along, cross]) => pixels([along - target.along_track_m, cross - target.cross_track_m]));
  add(group, "polyline", { points: path.join(" ") });
  add(group, "path", { d: "M4 0l-4 -2v4Z", transform: `translate(${path.at(-1)}) ${rotation(rows.at(-1).slice(3))}` });
  add(group, "circle", { r: 1.5 });
  add(group, "circle", { r: 9, fill: "transparent", stroke: "none" });
  add(group, "text", { x: 7, y: -7 }, target.id);
  group.addEventListener("pointerdown", () => choose(target.id));
}
