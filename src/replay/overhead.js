// The vehicle from above at the chosen tick. It heads up the page.
const BROKEN = 65535, CLEAR = 65534, ARC_SECONDS = 1;
const { shapes: shapesByVersion, frames } = data.overhead;
let metresInView = 0;

/** The latest frame that is not after this tick. */
const frameAt = (tick) => frames[lastUpTo(frames, tick)];

/** Poses along the way that a command leads, as x, y and heading. */
function posesAlong({ wheelbase }, speed, turn) {
  const rate = wheelbase ? speed * Math.tan(turn) / wheelbase : turn;
  return Array.from({ length: 41 }, (_, part) => {
    const time = ARC_SECONDS * part / 40, half = rate * time / 2;
    const chord = speed * time * (half ? Math.sin(half) / half : 1);
    return [chord * Math.cos(half), chord * Math.sin(half), 2 * half];
  });
}

function cornersOf({ xs, ys }, [x, y, heading] = [0, 0, 0]) {
  const [cos, sin] = [Math.cos(heading), Math.sin(heading)];
  return [...xs, xs[0]].map((along, at) => {
    const aside = ys[at % ys.length];
    return [x + along * cos - aside * sin, y + along * sin + aside * cos];
  });
}

/** Wide enough for the shapes and for most commands of the drive, so that the scale stays as one steps through it. */
function fittingView() {
  const corners = shapesByVersion.flat().filter((it) => it.form === "polygon").flatMap((it) => cornersOf(it));
  const speeds = frames.flatMap((frame) => frame.arcs.map((arc) => Math.abs(arc[2]))).sort((a, b) => a - b);
  const reach = corners.reduce((most, corner) => Math.max(most, Math.hypot(...corner)), 0.2);
  return Math.max(1.2 * (reach + ARC_SECONDS * (speeds[Math.floor(0.9 * speeds.length)] ?? 0)), 1);
}

function drawOverhead() {
  const frame = frameAt(view.tick), shapes = shapesByVersion[frame.version];
  const { pen, width, height, fill, text } = surface(byId("above"));
  const scale = Math.min(width, height) / 2 / (metresInView ||= fittingView());
  const place = ([x, y]) => [width / 2 - y * scale, height / 2 - x * scale];
  const polar = (distance, angle) => [distance * Math.cos(angle), distance * Math.sin(angle)];
  const trace = (points) => { pen.beginPath(); points.forEach((point) => pen.lineTo(...place(point))); };
  const stroke = (points, colour, lineWidth) => { trace(points); [pen.strokeStyle, pen.lineWidth] = [colour, lineWidth]; pen.stroke(); };
  const legend = byId("shapes");
  legend.replaceChildren();
  fill("#f7f8fa", 0, 0, width, height);

  const grid = 10 ** Math.floor(Math.log10(metresInView)), far = 4 * metresInView;
  for (let line = -Math.ceil(far / grid) * grid; line <= far; line += grid) {
    stroke([[line, -far], [line, far]], "#e2e6ec", 1);
    stroke([[-far, line], [far, line]], "#e2e6ec", 1);
  }
  shapes.filter((it) => it.form === "ring").forEach(({ name, first, step }, at) => {
    const distances = new Uint16Array(bytesOf(frame.rings[at]).buffer), angle = (ray) => first + ray * step;
    pen.beginPath();
    distances.forEach((distance, ray) => {
      if (distance !== BROKEN) return;
      pen.moveTo(...place([0, 0]));
      [-0.5, 0.5].forEach((side) => pen.lineTo(...place(polar(far, angle(ray + side)))));
    });
    pen.fillStyle = `${ALARM}30`;
    pen.fill();
    distances.forEach((distance, ray) => {
      const [left, top] = place(polar(distance / 1000, angle(ray)));
      if (distance < CLEAR) fill(INK, left - 1, top - 1, 2.5, 2.5);
    });
    key(legend, name, INK);
    if (distances.includes(BROKEN)) key(legend, "not seen", `${ALARM}30`);
  });
  const polygons = shapes.filter((it) => it.form === "polygon"), outline = polygons.find((it) => it.name === "outline");
  polygons.forEach((polygon, at) => {
    const colour = polygon === outline ? "#7f7f7f" : COLOURS[(at + 1) % (COLOURS.length - 1)];
    stroke(cornersOf(polygon), colour, 1.5);
    if (polygon === outline) { pen.fillStyle = `${colour}50`; pen.fill(); }
    key(legend, polygon.name, colour);
  });
  for (const [shape, whose, speed, turn] of frame.arcs) {
    const poses = posesAlong(shapes[shape], speed, turn), isReleased = whose === "released";
    const colour = isReleased ? INK : modes.get(whose.replace(/ proposed$/, ""))?.colour ?? COLOURS[0];
    stroke(poses, colour, isReleased ? 1.5 : 4);
    if (outline) stroke(cornersOf(outline, poses.at(-1)), colour, isReleased ? 1 : 2);
    key(legend, whose, colour);
  }
  const which = frame.tick === view.tick ? "" : `Tick ${frame.tick}, the last that was kept. `;
  text(`${which}Squares of ${short(grid)} m; arcs of ${ARC_SECONDS} s`, "left", 6, height - 6);
}

byId("overhead").hidden = !frames.length;
for (const [id, factor] of [["nearer", 1 / 2], ["wider", 2]]) {
  byId(id).onclick = () => { metresInView = Math.min(Math.max(metresInView * factor, 0.1), 1000); drawOverhead(); };
}
