"use strict";
// Volumes are (slices, rows, columns). Text is only ever set as textContent.

const SLICE = 0, ROW = 1, COLUMN = 2;
// The axis that a plane cuts, those that run down and across it, and its left, right, top, bottom.
const PLANES = {
  transverse: { cut: SLICE, down: ROW, across: COLUMN, sides: "RLAP" },
  coronal: { cut: ROW, down: SLICE, across: COLUMN, sides: "RLHF" },
  sagittal: { cut: COLUMN, down: SLICE, across: ROW, sides: "APHF" },
};
const WIDTH = 480, FRAME_MS = 100;
const element = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const content = JSON.parse(element("data").textContent);

async function unpacked({ shape, scale, bytes, data }) {
  const packed = Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer();
  const whole = bytes === 2 ? new Uint16Array(buffer) : new Uint8Array(buffer);
  const at = ([k, i, j]) => scale * whole[(k * shape[ROW] + i) * shape[COLUMN] + j];
  return { shape, at, top: scale * (256 ** bytes - 1) };
}

// `colour` gives red, green and blue from 0 to 1 for a row and a column.
function paint(canvas, rows, columns, aspect, colour) {
  const image = new ImageData(columns, rows);
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      const [red, green, blue] = colour(row, column);
      image.data.set([255 * red, 255 * green, 255 * blue, 255], 4 * (row * columns + column));
    }
  }
  const small = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  small.getContext("2d").putImageData(image, 0, 0);
  Object.assign(canvas, { width: WIDTH, height: clamp(WIDTH / aspect, 1, 8 * WIDTH) });
  const context = canvas.getContext("2d");
  context.imageSmoothingEnabled = false;
  context.drawImage(small, 0, 0, canvas.width, canvas.height);
  return context;
}

function showPlanes(source, map) {
  const { affine, centre } = content, shape = source.shape;
  const spacing = (axis) => Math.hypot(...affine.map((line) => line[axis]));
  const runsUp = (axis) => axis === SLICE && affine[2][SLICE] > 0;  // the head goes at the top
  const upright = (axis, index) => (runsUp(axis) ? shape[axis] - 1 - index : index);
  const share = (id) => element(id).value / 100;

  function voxel(plane, row, column) {
    const place = [...centre];
    place[plane.down] = upright(plane.down, row);
    place[plane.across] = column;
    return place;
  }

  function read(place) {
    const mm = affine.map(([k, i, j, first]) => first + k * place[0] + i * place[1] + j * place[2]);
    element("readout").textContent =
      `Source ${Number(source.at(place).toPrecision(4))} ${content.unit} · ` +
      `map ${map.at(place).toFixed(3)} /cm · at ${mm.map((v) => v.toFixed(1)).join(", ")} mm`;
  }

  function draw() {
    const width = share("window") * source.top, low = share("level") * source.top - width / 2;
    const [from, to] = [low, low + width].map((value) => Number(value.toPrecision(3)));
    element("range").textContent = `${from} to ${to} ${content.unit}`;
    const glow = share("source"), grey = share("map") / map.top;
    for (const [name, plane] of Object.entries(PLANES)) {
      const canvas = element(name), rows = shape[plane.down], columns = shape[plane.across];
      const aspect = (columns * spacing(plane.across)) / (rows * spacing(plane.down));
      const context = paint(canvas, rows, columns, aspect, (row, column) => {
        const place = voxel(plane, row, column), under = grey * map.at(place);
        const heat = clamp((source.at(place) - low) / width, 0, 1), cover = glow * Math.sqrt(heat);
        return [0, 1, 2].map((n) => cover * clamp(3 * heat - n, 0, 1) + (1 - cover) * under);
      });
      const { width: wide, height: high } = canvas;
      context.fillStyle = "#19b5b580";
      context.fillRect(((centre[plane.across] + 0.5) * wide) / columns, 0, 1, high);
      context.fillRect(0, ((upright(plane.down, centre[plane.down]) + 0.5) * high) / rows, wide, 1);
      Object.assign(context, { fillStyle: "#19b5b5", font: "bold 16px sans-serif" });
      const edges = [[6, high / 2], [wide - 18, high / 2], [wide / 2, 18], [wide / 2, high - 6]];
      edges.forEach(([x, y], side) => context.fillText(plane.sides[side], x, y));
      canvas.nextElementSibling.value = centre[plane.cut];
    }
    read(centre);
  }

  for (const [name, plane] of Object.entries(PLANES)) {
    const canvas = element(name), slider = canvas.nextElementSibling, last = shape[plane.cut] - 1;
    const scrollTo = (index) => { centre[plane.cut] = clamp(index, 0, last); draw(); };
    const index = (part, axis) => clamp(Math.floor(part * shape[axis]), 0, shape[axis] - 1);
    Object.assign(slider, { min: 0, max: last, oninput: () => scrollTo(Number(slider.value)) });
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      scrollTo(centre[plane.cut] + Math.sign(runsUp(plane.cut) ? -event.deltaY : event.deltaY));
    }, { passive: false });
    canvas.onpointerdown = canvas.onpointermove = (event) => {
      const box = canvas.getBoundingClientRect();
      const row = index((event.clientY - box.top) / box.height, plane.down);
      const place = voxel(plane, row, index((event.clientX - box.left) / box.width, plane.across));
      if (event.buttons === 1) {
        Object.assign(centre, place);
        draw();
      }
      read(place);
    };
    canvas.onpointerleave = () => read(centre);
  }
  for (const id of ["window", "level", "source", "map"]) element(id).oninput = draw;
  draw();
}

function showCine(stacks) {
  const slider = element("view"), button = element("play");
  const [views, rows, bins] = stacks.measured.shape;
  let timer = null;

  function draw() {
    const view = Number(slider.value);
    element("angle").textContent = `ω = ${content.angles[view].toFixed(0)}°`;
    for (const [name, stack] of Object.entries(stacks)) {
      const grey = (row, bin) => Array(3).fill(stack.at([view, row, bin]) / stack.top);
      paint(element(name), rows, bins, content.viewAspect, grey);
    }
  }

  function next() {
    slider.value = (Number(slider.value) + 1) % views;
    draw();
  }

  button.onclick = () => {
    timer = timer ? clearInterval(timer) : setInterval(next, FRAME_MS);
    button.textContent = timer ? "Pause" : "Play";
  };
  Object.assign(slider, { max: views - 1, oninput: draw });
  draw();
}

async function start() {
  for (const { severity, message } of content.findings) {
    const line = { className: severity, textContent: message };
    element("warnings").append(Object.assign(document.createElement("li"), line));
  }
  const stacks = ["source", "map", "measured", "modelled"].map((name) => unpacked(content[name]));
  const [source, map, measured, modelled] = await Promise.all(stacks);
  showPlanes(source, map);
  showCine({ measured, modelled });
}

const ready = start().catch((error) => {
  element("readout").textContent = `This browser cannot show the images: ${error.message}`;
});
