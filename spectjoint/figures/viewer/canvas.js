"use strict";
// Volumes are (frames, slices, rows, columns). Text is only ever set as textContent.

const FRAME_MS = 100, TEAL = "#19b5b5";
const element = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const content = JSON.parse(element("data").textContent);

async function unpacked({ data, bytes, step = 1, ...layer }) {
  const packed = Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer();
  const whole = bytes === 2 ? new Uint16Array(buffer) : new Uint8Array(buffer);
  const [frames, slices, rows, columns] = layer.shape, cell = (index) => Math.floor(index / step);
  const at = ([k, i, j], frame = 0) =>
    layer.scale * whole[((frame * slices + cell(k)) * rows + cell(i)) * columns + cell(j)];
  const decimals = clamp(Math.ceil(-Math.log10(layer.scale) - 1e-9), 0, 100);
  return { ...layer, step, frames, at, text: (value) => value.toFixed(decimals) };
}

// `colour` gives red, green and blue from 0 to 1 for a row and a column.
function picture(rows, columns, colour) {
  const image = new ImageData(columns, rows);
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      const [red, green, blue] = colour(row, column);
      image.data.set([255 * red, 255 * green, 255 * blue, 255], 4 * (row * columns + column));
    }
  }
  const small = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  small.getContext("2d").putImageData(image, 0, 0);
  return small;
}

function cleared(canvas, width, aspect) {
  Object.assign(canvas, { width, height: clamp(width / aspect, 1, 8 * width) });
  return Object.assign(canvas.getContext("2d"), { imageSmoothingEnabled: false });
}

// Where a pointer is in a canvas, as shares of its height and its width.
function pointed(canvas, event) {
  const box = canvas.getBoundingClientRect();
  return [(event.clientY - box.top) / box.height, (event.clientX - box.left) / box.width];
}

// Gives an element the room of the largest of some texts, whichever text it then holds.
// The element's parent is of the class `room`.
function reserve(node, texts) {
  const unseen = (text) => {
    const span = Object.assign(document.createElement("span"), { className: "unseen" });
    span.dataset.text = text;
    return span;
  };
  node.after(...texts.map(unseen));
}

// The button starts and stops a slider that runs round.
function player(button, slider) {
  let timer = null;
  function next() {
    slider.value = (Number(slider.value) + 1) % (Number(slider.max) + 1);
    slider.oninput();
  }
  button.onclick = () => {
    timer = timer ? clearInterval(timer) : setInterval(next, FRAME_MS);
    button.textContent = timer ? "Pause" : "Play";
  };
}
