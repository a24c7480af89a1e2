// Colours as pictures.py gives them. A `look` is what to draw: `values` over the points in percent
// of the peak, the threshold as `level`, and an `outline` of 0 or 1 for each point, or null.

const STEPS = 64;

function ramp(stops) {
  const colours = stops.map((stop) => [1, 3, 5].map((at) => parseInt(stop.slice(at, at + 2), 16)));
  return Array.from({ length: STEPS }, (_, step) => {
    const position = (step / (STEPS - 1)) * (colours.length - 1);
    const [low, high] = [colours[Math.floor(position)], colours[Math.ceil(position)]];
    return low.map((channel, index) => Math.round(channel + (high[index] - channel) * (position % 1)));
  });
}

const PALETTES = [ON_LIGHT, ON_DARK].map((stops) => stops.map(ramp));

/** Red, green and blue; null for a value that does not pass. */
function colourOf(value, level, dark) {
  const excess = Math.abs(value) - level;
  if (excess <= 0) return null;
  const step = Math.min(Math.floor((excess / (100 - level)) * STEPS), STEPS - 1);
  return PALETTES[Number(dark)][Number(value < 0)][step];
}

const outlineColour = (dark) => PALETTES[Number(dark)][2][0];

/** `sample` takes values over the points to values over the canvas's pixels, like `greys`. */
function paint(canvas, greys, sample, look, dark) {
  const { width, height } = canvas;
  const pixels = new Uint8ClampedArray(4 * width * height).fill(255);
  const field = sample(look.values);
  const region = look.outline && sample(look.outline);
  const around = [-1, 1, -width, width, -2, 2, -2 * width, 2 * width];
  const nearEdge = (pixel) => around.some((step) => !(region[pixel + step] > 0.5));
  for (let pixel = 0; pixel < greys.length; pixel++) {
    const outlined = region && region[pixel] > 0.5 && nearEdge(pixel);
    const colour = outlined ? outlineColour(dark) : colourOf(field[pixel], look.level, dark);
    for (let channel = 0; channel < 3; channel++) pixels[4 * pixel + channel] = colour ? colour[channel] : greys[pixel];
  }
  canvas.getContext("2d").putImageData(new ImageData(pixels, width), 0, 0);
}
