const NOTCH = 50, SLACK = 6;  // pixels: of scrolling for each slice, and that a click may slip by

// Turns what a mouse or fingers do on a plane into calls of `on`. Places are `pointed` shares.
function followGestures(canvas, on) {
  const pressed = new Map();  // each pointer's last event; a drag that began elsewhere has none
  const apart = (one, other) => Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY);
  let scrolled = 0, gesture = null;  // "point", "pan", or "click" while it may yet be either

  function moved(event) {
    const last = pressed.get(event.pointerId);
    if (!last || event.buttons !== 1) return;
    if (gesture === "click" && apart(last, event) < SLACK) return;
    pressed.set(event.pointerId, event);
    const [from, to] = [last, event].map((own) => pointed(canvas, own));
    const other = [...pressed.values()].find((own) => own !== event);
    if (gesture === "point") return on.point(to);
    gesture = "pan";
    if (!other) return on.pan(from, to);
    on.zoom(apart(event, other) / Math.max(apart(last, other), 1), pointed(canvas, other));
  }

  function lifted(event) {
    const first = pressed.get(event.pointerId);
    if (first && gesture === "click" && event.type === "pointerup") on.point(pointed(canvas, first));
    pressed.delete(event.pointerId);
  }

  canvas.onpointerdown = (event) => {
    if (event.buttons !== 1) return;
    pressed.set(event.pointerId, event);
    gesture = pressed.size > 1 ? "pan" : on.canPan() && !event.shiftKey ? "click" : "point";
    on.hover(pointed(canvas, event));
    if (gesture === "point") on.point(pointed(canvas, event));
  };
  canvas.onpointermove = (event) => on.hover(pointed(canvas, event));
  canvas.onpointerleave = () => on.hover(null);
  addEventListener("pointermove", moved);
  for (const kind of ["pointerup", "pointercancel"]) addEventListener(kind, lifted);
  // A trackpad sends many small events, which add up. A mouse's notch is one slice.
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const shares = pointed(canvas, event);
    const pixels = event.deltaMode ? NOTCH * Math.sign(event.deltaY) : event.deltaY;
    on.hover(shares);
    if (event.ctrlKey) return on.zoom(1.25 ** -clamp(pixels / NOTCH, -1, 1), shares);
    scrolled += pixels;
    if (Math.abs(scrolled) < NOTCH) return;
    on.scroll(Math.sign(scrolled));
    scrolled = 0;
  }, { passive: false });
}
