// A pair of typed limits, with 0 ≤ lower < upper. Each layer that `choose` is given keeps its own.
function limitsIn(lowerId, upperId, draw) {
  const boxes = { lower: element(lowerId), upper: element(upperId) }, kept = new Map();
  const round = (value) => Number(value.toPrecision(12));
  const usual = () => ({ lower: 0, upper: Number(layer.text(layer.top)) });
  const limits = () => kept.get(layer) ?? usual();
  // An arrow key moves a limit by a round 1 to 10% of the upper one.
  const step = () => round(10 ** (Math.floor(Math.log10(limits().upper)) - 1));
  let layer = null;

  function show() {
    for (const [side, box] of Object.entries(boxes)) {
      Object.assign(box, { min: 0, step: step(), value: limits()[side] });
    }
  }

  // An empty limit is the usual one. One that would pass the other stops a step short of it.
  function take(side) {
    const { lower, upper } = limits(), text = boxes[side].value, gap = Number(boxes[side].step);
    const typed = text === "" ? usual()[side] : Number(text);
    const allowed = side === "lower"
      ? Math.max(typed < upper ? typed : round(upper - gap), 0)
      : typed > lower ? typed : round(lower + gap);
    kept.set(layer, { lower, upper, [side]: allowed });
    draw();
  }

  for (const [side, box] of Object.entries(boxes)) {
    box.oninput = () => take(side);
    // The box is corrected only once the number is finished, so that it can be typed in peace.
    box.onchange = () => {
      take(side);
      show();
    };
  }
  return {
    choose(chosen) {
      layer = chosen;
      show();
    },
    forget: () => kept.clear(),
    // From a value to its place between the limits, from 0 to 1.
    scale() {
      const { lower, upper } = limits();
      return (value) => clamp((value - lower) / (upper - lower), 0, 1);
    },
  };
}
