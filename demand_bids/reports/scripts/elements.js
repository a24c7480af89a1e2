// Controls come from the templates in controls.html. Users' words are only ever set as text.

/** A copy of a template as `root`, with each of its elements that has a `data-part`. */
function controls(name) {
  const root = document.getElementById(`${name}-controls`).content.firstElementChild.cloneNode(true);
  const parts = [...root.querySelectorAll("[data-part]")].map((part) => [part.dataset.part, part]);
  return { root, ...Object.fromEntries(parts) };
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const signed = (number) => String(number).replace("-", "−");

/** Compares two numbers or two names. One that is missing comes last. */
function ascending(a, b) {
  const [lacksA, lacksB] = [a, b].map((value) => value === null || value === "");
  if (lacksA || lacksB) return lacksA - lacksB;
  return typeof a === "string" ? a.localeCompare(b, "en", { numeric: true }) : a - b;
}

/** Calls `pick` with shares of the width and the height, on a click and on a drag of the mouse. */
function onPoint(canvas, pick) {
  const listen = (event) => {
    const box = canvas.getBoundingClientRect();
    const share = (offset, length) => clamp(offset / length, 0, 0.9999);
    pick(share(event.clientX - box.left, box.width), share(event.clientY - box.top, box.height));
  };
  canvas.addEventListener("click", listen);
  canvas.addEventListener("mousemove", (event) => event.buttons === 1 && listen(event));
}
