// Points whose place in the brain is unknown, as bars in the order of the file.

const BAR_FOOT = 14;

class Bars {
  constructor(scenes, style) {
    Object.assign(this, style, { root: document.createElement("div") });
    this.charts = scenes.map((scene) => {
      const chart = { ...controls("bars"), ...scene };
      const { canvas, slider, points, name } = chart;
      const order = `1 to ${points.length} in the order of the file`;
      canvas.ariaLabel = name ? `${name}, ${order}` : order;
      chart.caption.textContent = `${canvas.ariaLabel}. The outline lies under the bars.`;
      Object.assign(slider, { max: points.length - 1, ariaLabel: `Position ${name}`.trim() });
      slider.addEventListener("input", () => this.move(chart, slider.valueAsNumber));
      onPoint(canvas, (across) => this.move(chart, Math.floor(across * points.length)));
      this.root.append(chart.root);
      return chart;
    });
  }

  move({ slider, points, name }, position) {
    slider.value = position;
    this.onPick(points[position], `${name} bar ${position + 1}`.trim());
  }

  goTo(point) {
    const chart = this.charts.find(({ points }) => point >= 0 && points.includes(point));
    if (chart) this.move(chart, chart.points.indexOf(point));
  }

  show({ values, level, outline }) {
    for (const { canvas, points } of this.charts) {
      const [pen, foot] = [canvas.getContext("2d"), canvas.height - BAR_FOOT];
      const fill = (colour, ...box) => {
        pen.fillStyle = `rgb(${colour})`;
        pen.fillRect(...box);
      };
      fill([247, 247, 247], 0, 0, canvas.width, canvas.height);
      const pitch = canvas.width / points.length;
      const width = Math.max(1, Math.floor(pitch - (pitch >= 4)));
      const height = (position) => Math.min(Math.abs(values[points[position]] ?? 0), 100);
      // Where bars share a pixel, the tallest shows.
      for (const position of [...points.keys()].sort((a, b) => height(a) - height(b))) {
        const [left, point] = [Math.floor(position * pitch), points[position]];
        const colour = colourOf(values[point] ?? 0, level, this.dark) ?? [190, 190, 190];
        fill(colour, left, foot, width, -Math.round((height(position) / 100) * foot));
        if (outline?.[point]) fill(outlineColour(this.dark), left, foot + 4, width, BAR_FOOT - 6);
      }
      fill([90, 90, 90], 0, Math.round(foot * (1 - level / 100)), canvas.width, 1);
    }
  }
}
