const VIEW_WIDTH = 720;

// Each step of the camera shows its heads side by side.
function showCine(stacks) {
  const { steps, angles, aspect, movedBefore } = content.cine, slider = element("step");
  const [, , rows, bins] = stacks.measured.shape;
  const heads = Math.max(...steps.map((views) => views.length));
  let { line } = content.cine;

  function angleAt(step) {
    const seen = steps[step].map((view) => `${angles[view].toFixed(0)}°`).join(", ");
    return `step ${step}, at ω = ${seen}`;
  }

  function movementAt(step) {
    if (movedBefore === null) return "";
    const side = step < movedBefore ? "before" : "after";
    return `This is ${side} the largest movement, between steps ${movedBefore - 1} and ${movedBefore}.`;
  }

  function draw() {
    const step = Number(slider.value), views = steps[step];
    element("angle").textContent = angleAt(step);
    element("moved").textContent = movementAt(step);
    for (const [name, stack] of Object.entries(stacks)) {
      const canvas = element(name), context = cleared(canvas, VIEW_WIDTH, heads * aspect);
      views.forEach((view, head) => {
        const grey = (row, bin) => Array(3).fill(stack.at([view, row, bin]) / stack.top);
        const wide = canvas.width / heads;
        context.drawImage(picture(rows, bins, grey), head * wide, 0, wide, canvas.height);
      });
      context.fillStyle = TEAL;
      context.fillRect(0, Math.round(line * canvas.height), canvas.width, 1);
    }
  }

  for (const canvas of Object.keys(stacks).map(element)) {
    canvas.onpointerdown = (event) => {
      [line] = pointed(canvas, event);
      draw();
    };
  }
  Object.assign(slider, { max: steps.length - 1, oninput: draw });
  player(element("play"), slider);
  reserve(element("angle"), [...steps.keys()].map(angleAt));
  reserve(element("moved"), [0, movedBefore].map(movementAt));
  draw();
}
