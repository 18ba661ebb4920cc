const SLICE = 0, ROW = 1, COLUMN = 2, X = 0, Y = 1, Z = 2;
// The axis that a plane cuts, and its coordinate; the axes that run down and across it; and its
// left, right, top and bottom.
const PLANES = {
  transverse: { cut: SLICE, along: Z, down: ROW, across: COLUMN, sides: "RLAP" },
  coronal: { cut: ROW, along: Y, down: SLICE, across: COLUMN, sides: "RLHF" },
  sagittal: { cut: COLUMN, along: X, down: SLICE, across: ROW, sides: "APHF" },
};
const COORDINATES = ["x (left)", "y (back)", "z (head)"];
const PLANE_WIDTH = 480, BAR = [14, 120];  // pixels
const hot = (heat) => [0, 1, 2].map((channel) => clamp(3 * heat - channel, 0, 1));

// The colour of a source over a map, each from 0 to 1. The map shows through only the lowest third
// of the source's scale, unless the source's `opacity` is turned down.
function fused(heat, grey, opacity) {
  const colour = hot(heat), beneath = (1 - opacity * colour[0]) * grey;
  return colour.map((channel) => opacity * channel + beneath);
}

function showPlanes(sources, map) {
  const { affine, centre, shape, corner } = content, zoom = element("zoom"), gate = element("gate");
  const spacing = (axis) => Math.hypot(...affine.map((line) => line[axis]));
  const runsUp = (axis) => axis === SLICE && affine[Z][SLICE] > 0;  // the head goes at the top
  const upright = (axis, index) => (runsUp(axis) ? shape[axis] - 1 - index : index);
  const captionOf = (name) => element(name).previousElementSibling.firstElementChild;
  const share = (id) => element(id).value / 100;
  const source = () => sources[element("layer").selectedIndex];
  const frame = () => Math.min(Number(gate.value), source().frames - 1);
  const limits = limitsIn("lower", "upper", draw);
  const mapLimits = limitsIn("map-lower", "map-upper", draw);
  const start = [0, 0, 0];  // where the view begins along each axis, in upright voxels
  let hover = null;

  const millimetres = (place) => affine.map((line) =>
    place.reduce((sum, index, axis) => sum + line[axis] * (index + corner[axis]), line.at(-1)));

  function voxel(plane, row, column) {
    const place = [...centre];
    place[plane.down] = upright(plane.down, row);
    place[plane.across] = column;
    return place;
  }

  // The first voxel that is in view along an axis, and how many are.
  const inView = (axis) => [start[axis], shape[axis] / zoom.value];

  // Moves the view along an axis, to bring a place to a part of its extent.
  function bring(axis, place, part) {
    const [, count] = inView(axis);
    start[axis] = clamp(place - part * count, 0, shape[axis] - count);
  }

  const centreOnCrosshair = (axis) => bring(axis, upright(axis, centre[axis]) + 0.5, 0.5);

  // The row and the column, with their fractions, at shares of a plane's height and width.
  const placeAt = (plane, shares) => [plane.down, plane.across].map((axis, side) => {
    const [first, count] = inView(axis);
    return first + shares[side] * count;
  });

  function hold(plane, place, shares) {
    [plane.down, plane.across].forEach((axis, side) => bring(axis, place[side], shares[side]));
    draw();
  }

  function under({ plane, shares }) {
    const [row, column] = placeAt(plane, shares).map(Math.floor);
    const within = (index, axis) => clamp(index, 0, shape[axis] - 1);
    return voxel(plane, within(row, plane.down), within(column, plane.across));
  }

  function sentence({ name, unit, text }, value, attenuation, place) {
    const where = place.map((mm, axis) => `${COORDINATES[axis]} ${mm.toFixed(1)}`);
    return `${name} ${text(value)} ${unit} · map ${map.text(attenuation)} /cm · ` +
      `${where.join(", ")} mm, LPS`;
  }

  const reading = (place) =>
    sentence(source(), source().at(place, frame()), map.at(place), millimetres(place));

  function read() {
    element("crosshair").textContent = `At the crosshair: ${reading(centre)}`;
    element("cursor").textContent = hover ? `Under the cursor: ${reading(under(hover))}` : "";
  }

  function caption(name, plane, slice, place) {
    const counted = plane.cut === SLICE ? `slice ${slice} of ${content.slices}, ` : "";
    return `${name[0].toUpperCase()}${name.slice(1)}: ${counted}` +
      `${COORDINATES[plane.along]} ${place[plane.along].toFixed(1)} mm`;
  }

  // A line that wrapped only when its numbers grew would move the planes under a finger.
  function reserveRoomForText() {
    const [first, last] = [[0, 0, 0], shape].map(millimetres);
    const far = first.map((mm, axis) => -Math.max(Math.abs(mm), Math.abs(last[axis])));
    const longest = sources.map((own) => `Under the cursor: ${sentence(own, own.top, map.top, far)}`);
    const captions = Object.entries(PLANES).map((own) => caption(...own, content.slices, far));
    for (const id of ["crosshair", "cursor"]) reserve(element(id), longest);
    for (const name of Object.keys(PLANES)) reserve(captionOf(name), captions);
    reserve(element("unit"), sources.map(({ unit }) => unit));
    reserve(element("gate-number"), sources.map(({ frames }) => frames));
  }

  function drawPlane(name, plane, colour) {
    const canvas = element(name), rows = shape[plane.down], columns = shape[plane.across];
    const aspect = (columns * spacing(plane.across)) / (rows * spacing(plane.down));
    const context = cleared(canvas, PLANE_WIDTH, aspect), { width: wide, height: high } = canvas;
    const [[top, down], [left, across]] = [plane.down, plane.across].map(inView);
    const image = picture(rows, columns, (row, column) => colour(voxel(plane, row, column)));
    context.drawImage(image, left, top, across, down, 0, 0, wide, high);
    context.fillStyle = `${TEAL}80`;
    context.fillRect(((centre[plane.across] + 0.5 - left) * wide) / across, 0, 1, high);
    const row = upright(plane.down, centre[plane.down]);
    context.fillRect(0, ((row + 0.5 - top) * high) / down, wide, 1);
    Object.assign(context, { fillStyle: TEAL, font: "bold 16px sans-serif" });
    const edges = [[6, high / 2], [wide - 18, high / 2], [wide / 2, 18], [wide / 2, high - 6]];
    edges.forEach(([x, y], side) => context.fillText(plane.sides[side], x, y));
    canvas.nextElementSibling.value = centre[plane.cut];
    captionOf(name).textContent =
      caption(name, plane, centre[SLICE] + corner[SLICE] + 1, millimetres(centre));
  }

  function draw() {
    const { at } = source(), shown = frame(), opacity = share("source"), brightness = share("map");
    const heatOf = limits.scale(), greyOf = mapLimits.scale();
    const paint = (heat, grey) => fused(heat, brightness * grey, opacity);
    const colour = (place) => paint(heatOf(at(place, shown)), greyOf(map.at(place)));
    for (const [name, plane] of Object.entries(PLANES)) drawPlane(name, plane, colour);
    // The bar has every colour of the planes: the source runs across it, and the map down it.
    const [high, wide] = BAR;
    const bar = picture(high, wide, (row, column) => paint(column / (wide - 1), row / (high - 1)));
    cleared(element("bar"), wide, wide / high).drawImage(bar, 0, 0);
    element("gate-number").textContent = shown + 1;
    read();
  }

  function chooseLayer() {
    limits.choose(source());
    element("unit").textContent = source().unit;
    element("gating").style.visibility = source().frames > 1 ? "visible" : "hidden";
    draw();
  }

  function reset() {
    for (const own of [limits, mapLimits]) own.forget();
    mapLimits.choose(map);
    for (const id of ["source", "map", "zoom"]) element(id).value = element(id).defaultValue;
    start.fill(0);
    chooseLayer();
  }

  for (const [name, plane] of Object.entries(PLANES)) {
    const canvas = element(name), slider = canvas.nextElementSibling, last = shape[plane.cut] - 1;
    function scrollTo(index) {
      centre[plane.cut] = clamp(index, 0, last);
      centreOnCrosshair(plane.cut);
      draw();
    }
    Object.assign(slider, { min: 0, max: last, oninput: () => scrollTo(Number(slider.value)) });
    followGestures(canvas, {
      canPan: () => zoom.value > 1,
      pan: (from, to) => hold(plane, placeAt(plane, from), to),
      scroll: (way) => scrollTo(centre[plane.cut] + (runsUp(plane.cut) ? -way : way)),
      hover(shares) {
        hover = shares && { plane, shares };
        read();
      },
      point(shares) {
        Object.assign(centre, under({ plane, shares }));
        draw();
      },
      zoom(factor, shares) {
        const place = placeAt(plane, shares);
        zoom.value *= factor;
        centreOnCrosshair(plane.cut);
        hold(plane, place, shares);
      },
    });
  }
  zoom.oninput = () => {
    [SLICE, ROW, COLUMN].forEach(centreOnCrosshair);
    draw();
  };
  for (const { name } of sources) element("layer").add(new Option(name));
  for (const id of ["source", "map", "gate"]) element(id).oninput = draw;
  element("layer").oninput = chooseLayer;
  element("reset").onclick = reset;
  const gates = Math.max(...sources.map(({ frames }) => frames));
  [gate.max, element("gating").hidden] = [gates - 1, gates === 1];
  player(element("beat"), gate);
  reserveRoomForText();
  reset();
}
