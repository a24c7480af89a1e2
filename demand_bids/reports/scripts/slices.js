// A sagittal, a coronal and an axial slice through one cell. The left is on the left.

const LONGEST_SLICE = 380;

class Slices {
  constructor([scene], style) {
    Object.assign(this, style, { scene, root: controls("slices").root, cell: [0, 0, 0] });
    this.root.classList.toggle("dark", this.dark);
    const { shape, steps } = scene.lattice;
    const extents = shape.map((count, axis) => count * steps[axis]);
    const pixels = extents.map((extent) => Math.ceil((extent / Math.max(...extents)) * LONGEST_SLICE));
    this.tiles = ["Sagittal", "Coronal", "Axial"].map((name, axis) => {
      const [across, up] = [0, 1, 2].filter((other) => other !== axis);
      const tile = { ...controls("slice"), axis, across, up };
      Object.assign(tile.canvas, { width: pixels[across], height: pixels[up], ariaLabel: `${name} slice` });
      Object.assign(tile.slider, { max: shape[axis] - 1, ariaLabel: `${name} position` });
      [tile.left.textContent, tile.right.textContent] = axis ? "LR" : "PA";
      tile.root.style.flexGrow = pixels[across];
      tile.slider.addEventListener("input", () => this.move({ [axis]: tile.slider.valueAsNumber }));
      onPoint(tile.canvas, (x, y) =>
        this.move({ [across]: Math.floor(x * shape[across]), [up]: shape[up] - 1 - Math.floor(y * shape[up]) }),
      );
      this.root.append(tile.root);
      return tile;
    });
  }

  move(cells) {
    Object.assign(this.cell, cells);
    this.show(this.look);
    this.report();
  }

  report() {
    const [[x, y, z], [, deep, high]] = [this.cell, this.scene.lattice.shape];
    const place = [0, 1, 2].map((axis) => this.position(axis)).join(", ");
    this.onPick(this.scene.points[(x * deep + y) * high + z], `${place} mm`);
  }

  millimetres(axis, cell = this.cell[axis]) {
    return this.scene.lattice.origin[axis] + cell * this.scene.lattice.steps[axis];
  }

  position(axis) {
    return signed(Math.round(this.millimetres(axis)));
  }

  /** To the cell of that point which lies nearest to the middle of them all: a parcel has many. */
  goTo(wanted, values) {
    const { points, lattice } = this.scene;
    const [point, [, deep, high], cells] = [points[positionOf(points, values, wanted)], lattice.shape, []];
    for (let at = points.indexOf(point); at >= 0; at = points.indexOf(point, at + 1)) {
      cells.push([Math.floor(at / (deep * high)), Math.floor(at / high) % deep, at % high]);
    }
    const middle = [0, 1, 2].map((axis) => cells.reduce((sum, cell) => sum + cell[axis], 0) / cells.length);
    const distance = (cell) => Math.hypot(...cell.map((index, axis) => index - middle[axis]));
    this.cell = cells.reduce((best, cell) => (distance(cell) < distance(best) ? cell : best));
    this.report();
  }

  show(look) {
    this.look = look;
    const { lattice, behind, anatomy, points, white } = this.scene;
    const grey = (share) => (this.dark ? 255 * share : share ? 170 + 85 * share : 255);
    for (const tile of this.tiles) {
      const greys = this.cut(tile, behind, (cell) => grey(anatomy[cell] / white), true);
      const sample = (values) => this.cut(tile, lattice, (cell) => values[points[cell]] ?? 0, this.smooth);
      paint(tile.canvas, greys, sample, look, this.dark);
      const share = (axis) => `${(100 * (this.cell[axis] + 0.5)) / lattice.shape[axis]}%`;
      tile.crosshair.style.cssText = `--across: ${share(tile.across)}; --up: ${share(tile.up)}`;
      tile.slider.value = this.cell[tile.axis];
      tile.slider.ariaValueText = tile.position.value = `${"xyz"[tile.axis]} = ${this.position(tile.axis)}`;
    }
  }

  /** The pixels of a tile, from the `valueAt` each cell of a grid. */
  cut({ canvas: { width, height }, axis, across, up }, grid, valueAt, smooth) {
    const [[, deep, high], wide] = [grid.shape, grid.shape[across]];
    const strides = [deep * high, high, 1];
    const locate = (along, cell) =>
      clamp((this.millimetres(along, cell) - grid.origin[along]) / grid.steps[along], 0, grid.shape[along] - 1);
    const start = Math.round(locate(axis, this.cell[axis])) * strides[axis];
    const plane = new Float32Array(wide * grid.shape[up]).map((_, at) =>
      valueAt(start + (at % wide) * strides[across] + Math.floor(at / wide) * strides[up]),
    );
    const spread = (along, count) =>
      new Float32Array(count)
        .map((_, pixel) => locate(along, ((pixel + 0.5) / count) * this.scene.lattice.shape[along] - 0.5))
        .map((exact) => (smooth ? exact : Math.round(exact)));
    return interpolate(plane, wide, spread(across, width), spread(up, height).reverse());
  }
}

/** A plane of rows that are so `wide`, at every pair of these fractional columns and rows. */
function interpolate(plane, wide, columns, rows) {
  const field = new Float32Array(columns.length * rows.length);
  for (let row = 0, pixel = 0; row < rows.length; row++) {
    const [below, above, rise] = [Math.floor(rows[row]) * wide, Math.ceil(rows[row]) * wide, rows[row] % 1];
    for (let column = 0; column < columns.length; column++) {
      const left = Math.floor(columns[column]), right = Math.ceil(columns[column]), run = columns[column] - left;
      const low = plane[below + left] * (1 - run) + plane[below + right] * run;
      const high = plane[above + left] * (1 - run) + plane[above + right] * run;
      field[pixel++] = low * (1 - rise) + high * rise;
    }
  }
  return field;
}
