// One viewer for each result. It moves into the card that is being explored; viewer.py feeds it.

// A panel has a `root` element, `show(look)` and `goTo(point, values)`. It calls `onPick` with the
// point that the reader chose, or -1, and with words for the place.
const PANELS = { surface: Surfaces, slices: Slices, bars: Bars };

class Viewer {
  constructor(facts) {
    Object.assign(this, { facts, ...controls("viewer") });
    Object.assign(this.threshold, { min: facts.floor, value: Math.max(facts.level, facts.floor) });
    this.wantedOverlay = "own";
    this.threshold.addEventListener("input", () => this.draw());
    this.overlay.addEventListener("change", () => {
      this.wantedOverlay = this.overlay.value;
      this.draw();
    });
    this.parcels.addEventListener("change", () => {
      this.goTo(Number(this.parcels.value));
      this.draw();
    });
    this.parcelsLabel.hidden = !facts.labels.length;
    for (const step of ["previous", "next"]) this[step].addEventListener("click", () => this.step(step));
    facts.networks.forEach(({ anchor }) => this.offer(document.getElementById(anchor)));
  }

  offer(card) {
    const button = controls("explore").root;
    card.querySelector("header").append(button);
    button.addEventListener("click", () => (this.card === card ? this.close() : this.open(card)));
    card.querySelector(".pictures").addEventListener("click", () => this.open(card));
  }

  /** Nothing is unpacked until a network is explored. */
  async load() {
    const { facts } = this;
    const scenes = await Promise.all(facts.scenes.map(unpackScene));
    [this.maps, this.outlines] = await Promise.all([facts.maps, facts.outlines].map(unpack));
    // Parcels are not drawn smooth, which would give each a rim of false values.
    const dark = scenes.every((scene) => scene.kind === "slices");
    const style = { dark, smooth: !facts.labels.length, onPick: this.pick.bind(this) };
    this.drawn = Object.entries(PANELS).flatMap(([kind, Panel]) => {
      const own = scenes.filter((scene) => scene.kind === kind);
      return own.length ? [new Panel(own, style)] : [];
    });
    this.panels.append(...this.drawn.map((panel) => panel.root));
    const [warm, cold] = dark ? ON_DARK : ON_LIGHT;
    this.warm.style.background = `linear-gradient(to right, ${warm})`;
    this.cold.style.background = `linear-gradient(to left, ${cold})`;
  }

  row(array, index) {
    return array.subarray(index * this.facts.count, (index + 1) * this.facts.count);
  }

  mapOf(anchor) {
    return this.row(this.maps, this.facts.networks.findIndex((network) => network.anchor === anchor));
  }

  async open(card) {
    await (this.loaded ??= this.load());
    this.close();
    this.card = card;
    this.values = this.mapOf(card.id);
    const network = this.facts.networks.find(({ anchor }) => anchor === card.id);
    this.listOverlays(network);
    this.negative.hidden = !this.values.some((value) => value < 0);
    this.goTo(network.strongest);
    this.draw();
    card.querySelector(".pictures").before(this.root);
    this.announce(true);
  }

  close() {
    if (this.card) this.announce(false);
    this.card = null;
    this.root.remove();
  }

  announce(open) {
    this.card.classList.toggle("explored", open);
    Object.assign(this.card.querySelector(".explore"), { ariaExpanded: open, textContent: open ? "Close" : "Explore" });
  }

  /** To the neighbour among the cards that are shown, which takes this card's place on the screen. */
  async step(direction) {
    const cards = [...this.card.closest("section").querySelectorAll(".card:not([hidden])")];
    const offered = cards.filter((card) => card.querySelector(".explore"));
    const card = offered.at((offered.indexOf(this.card) + (direction === "next" ? 1 : -1)) % offered.length);
    const top = this.root.getBoundingClientRect().top;
    await this.open(card);
    scrollBy(0, this.root.getBoundingClientRect().top - top);
    this[direction].focus({ preventScroll: true });
  }

  /** The kind of outline that was chosen stays, from one network to the next. */
  listOverlays({ template, relatives }) {
    const { regions, level } = this.facts;
    this.overlays = new Map([["none", ["None", () => null]]]);
    const addRegion = (value, index) => this.overlays.set(value, [regions[index].title, () => this.row(this.outlines, index)]);
    const own = regions.findIndex(({ key }) => key === template);
    if (own >= 0) addRegion("own", own);
    for (const [kind, [title, anchor]] of Object.entries(relatives)) {
      this.overlays.set(kind, [`${kind} ${title}`, () => this.mapOf(anchor).map((value) => Math.abs(value) > level)]);
    }
    regions.forEach(({ common }, index) => common && index !== own && addRegion(`region ${index}`, index));
    this.overlay.replaceChildren(...[...this.overlays].map(([value, [title]]) => new Option(title, value)));
    const wanted = this.wantedOverlay === `region ${own}` ? "own" : this.wantedOverlay;
    this.overlay.value = this.overlays.has(wanted) ? wanted : "none";
  }

  /** The first panel that holds the point has the last word in the readout. */
  goTo(point) {
    this.readout.value = "";
    [...this.drawn].reverse().forEach((panel) => panel.goTo(point, this.values));
  }

  pick(point, place) {
    this.point = point;
    const { labels, point: noun } = this.facts;
    const name = /^\d+$/.test(labels[point]) ? `${noun} ${labels[point]}` : labels[point];
    const words = point < 0 ? [`no ${noun} was analysed here`] : [name, this.height(point)];
    this.readout.value = [place, ...words].filter(Boolean).join(" · ");
    this.parcels.value = point;
  }

  height(point) {
    const [value, { floor, ceiling }] = [this.values[point], this.facts];
    if (!value) return `under ${floor}% of the peak`;
    return `${signed(value)}% of the peak${Math.abs(value) === ceiling ? " or more" : ""}`;
  }

  draw() {
    const [{ values }, level] = [this, this.threshold.valueAsNumber];
    this.level.value = this.warmLevel.textContent = `${level}%`;
    this.coldLevel.textContent = `−${level}%`;
    const outline = this.overlays.get(this.overlay.value)[1]();
    this.drawn.forEach((panel) => panel.show({ values, level, outline }));
    this.listParcels(level);
  }

  listParcels(level) {
    const [{ labels, point: noun }, strength] = [this.facts, (point) => Math.abs(this.values[point])];
    const passing = [...labels.keys()].filter((point) => strength(point) > level);
    passing.sort((a, b) => strength(b) - strength(a));
    this.passing.textContent = `${passing.length} ${noun}${passing.length === 1 ? "" : "s"}`;
    this.parcels.replaceChildren(...passing.map((point) => new Option(`${labels[point]} (${signed(this.values[point])}%)`, point)));
    this.parcels.value = this.point;
  }
}
