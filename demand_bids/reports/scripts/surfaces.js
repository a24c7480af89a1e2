// Inflated hemispheres, seen from any of six sides.

const SURFACE_WIDTH = 480, SURFACE_HEIGHT = 350, SURFACE_MARGIN = 6;

/** For a left hemisphere: the direction of the eye, and up. */
const VIEWS = {
  lateral: [[-1, 0, 0], [0, 0, 1]],
  medial: [[1, 0, 0], [0, 0, 1]],
  dorsal: [[0, 0, 1], [0, 1, 0]],
  ventral: [[0, 0, -1], [0, 1, 0]],
  anterior: [[0, 1, 0], [0, 0, 1]],
  posterior: [[0, -1, 0], [0, 0, 1]],
};

const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];

/** For each pixel: its grey, and three points with their weights, the heaviest first. */
function rasterise({ positions, triangles, greys: shades, points }, rightwards, up, eye) {
  const [count, faces, size] = [points.length, triangles.length / 3, SURFACE_WIDTH * SURFACE_HEIGHT];
  const along = ([x, y, z]) =>
    new Float32Array(count).map((_, v) => x * positions[v] + y * positions[count + v] + z * positions[2 * count + v]);
  const [x, y, z] = [along(rightwards), along(up.map((part) => -part)), along(eye)];
  const ends = [x, y].map((values) => [Math.min, Math.max].map((end) => values.reduce((a, b) => end(a, b))));
  const room = [SURFACE_WIDTH, SURFACE_HEIGHT];
  const scale = Math.min(...ends.map(([low, high], axis) => (room[axis] - 2 * SURFACE_MARGIN) / (high - low)));
  [x, y].forEach((values, axis) => {
    const middle = (ends[axis][0] + ends[axis][1]) / 2;
    values.forEach((value, v) => (values[v] = (value - middle) * scale + room[axis] / 2));
  });

  const nearest = new Float32Array(size).fill(-Infinity);
  const [corners, weights] = [new Int32Array(3 * size), new Float32Array(3 * size)];
  const [facing, area] = [new Float32Array(count), new Float32Array(count)];
  for (let face = 0; face < faces; face++) {
    const vertices = [triangles[face], triangles[faces + face], triangles[2 * faces + face]];
    const [a, b, c] = vertices;
    const normal = cross(...[b, c].map((v) => [x[v] - x[a], y[v] - y[a], (z[v] - z[a]) * scale]));
    for (const v of vertices) {
      facing[v] += Math.abs(normal[2]);
      area[v] += Math.hypot(...normal);
    }
    for (let row = Math.ceil(Math.min(y[a], y[b], y[c])); row <= Math.max(y[a], y[b], y[c]); row++) {
      for (let column = Math.ceil(Math.min(x[a], x[b], x[c])); column <= Math.max(x[a], x[b], x[c]); column++) {
        // A corner weighs as much as the triangle between the pixel and the other two.
        const opposite = (p, q) => ((x[p] - column) * (y[q] - row) - (x[q] - column) * (y[p] - row)) / normal[2];
        const shares = [opposite(b, c), opposite(c, a), opposite(a, b)];
        const depth = shares[0] * z[a] + shares[1] * z[b] + shares[2] * z[c];
        const pixel = row * SURFACE_WIDTH + column;
        if (!(Math.min(...shares) > -1e-4 && depth > nearest[pixel])) continue;
        nearest[pixel] = depth;
        const first = shares.indexOf(Math.max(...shares));
        for (let k = 0; k < 3; k++) {
          corners[3 * pixel + k] = vertices[(first + k) % 3];
          weights[3 * pixel + k] = shares[(first + k) % 3];
        }
      }
    }
  }
  const lit = facing.map((toEye, v) => 2.55 * shades[v] * (0.68 + (0.32 * toEye) / (area[v] || 1)));
  const greys = blend({ corners, weights }, lit).map((grey) => grey || 255);
  return { greys, weights, corners: corners.map((v, at) => (weights[at - (at % 3)] ? points[v] : -1)) };
}

function blend({ corners, weights }, values, smooth = true) {
  const field = new Float32Array(corners.length / 3);
  for (let pixel = 0; pixel < field.length; pixel++) {
    for (let k = 3 * pixel; k < 3 * pixel + (smooth ? 3 : 1); k++) {
      if (corners[k] >= 0) field[pixel] += values[corners[k]] * (smooth ? weights[k] : 1);
    }
  }
  return field;
}

class Surfaces {
  constructor(scenes, style) {
    Object.assign(this, style, { scenes, ...controls("surfaces") });
    this.view.addEventListener("change", () => {
      this.arrange();
      this.show(this.look);
    });
    this.arrange();
  }

  /** The hemispheres lie as they would in a head that is seen from there. */
  arrange() {
    const views = this.view.value.split(" ");
    const tiles = this.scenes.flatMap((scene) =>
      (scene.side === "left" ? views : [...views].reverse()).map((view) => this.tile(scene, view)),
    );
    this.tiles = ["ventral", "anterior"].includes(views[0]) ? tiles.reverse() : tiles;
    this.sides.replaceChildren(...this.tiles.map((tile) => tile.root));
  }

  tile(scene, view) {
    const [[x, y, z], up] = VIEWS[view];
    const eye = [scene.side === "left" ? x : -x, y, z];
    const rightwards = cross(up, eye);
    const [tile, name] = [controls("surface"), `${scene.side[0].toUpperCase()} ${view}`];
    const raster = rasterise(scene, rightwards, up, eye);
    Object.assign(tile.canvas, { width: SURFACE_WIDTH, height: SURFACE_HEIGHT, ariaLabel: name });
    if (x) [tile.left.textContent, tile.right.textContent] = rightwards[1] > 0 ? "PA" : "AP";
    tile.caption.textContent = z ? `${name}, front at the top` : name;
    onPoint(tile.canvas, (across, down) => {
      const pixel = Math.floor(down * SURFACE_HEIGHT) * SURFACE_WIDTH + Math.floor(across * SURFACE_WIDTH);
      this.onPick(raster.corners[3 * pixel], name);
    });
    return { ...tile, raster };
  }

  goTo(point) {
    const scene = this.scenes.find(({ points }) => point >= 0 && points.includes(point));
    if (scene) this.onPick(point, `${scene.side} cortex`);
  }

  show(look) {
    this.look = look;
    for (const { canvas, raster } of this.tiles) {
      paint(canvas, raster.greys, (values) => blend(raster, values, this.smooth), look, this.dark);
    }
  }
}
