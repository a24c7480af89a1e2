// Undoes packing.py.

async function unpack(key) {
  const source = document.getElementById(key);
  const text = atob(source.textContent);
  const deflated = new Uint8Array(text.length).map((_, index) => text.charCodeAt(index));
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const width = Number(source.dataset.width);
  const values = new { 1: Int8Array, 2: Int16Array, 4: Int32Array }[width](planes.length / width);
  for (let index = 0, sum = 0; index < values.length; index++) {
    let step = 0;
    for (let byte = 0; byte < width; byte++) step |= planes[byte * values.length + index] << (8 * byte);
    values[index] = sum = (sum + step) | 0;
  }
  return values;
}

/** A scene with its arrays in place of their keys, and the point at each position, or -1. */
async function unpackScene(scene) {
  const arrays = Object.entries(scene.arrays).map(async ([name, key]) => [name, await unpack(key)]);
  const { filled, held, ...others } = Object.fromEntries(await Promise.all(arrays));
  let next = 0;
  return { ...scene, ...others, points: Int32Array.from(filled).map((has) => (has ? held[next++] : -1)) };
}

/** The position in `points` of the `wanted` point, or else of the strongest that is there. */
function positionOf(points, values, wanted) {
  const first = wanted < 0 ? -1 : points.indexOf(wanted);
  if (first >= 0) return first;
  let [best, height] = [0, -1];
  points.forEach((point, position) => {
    if (point >= 0 && Math.abs(values[point]) > height) [best, height] = [position, Math.abs(values[point])];
  });
  return best;
}
