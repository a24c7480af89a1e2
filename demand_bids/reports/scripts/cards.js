// The toolbar above a result's networks: sorting, filtering, and saving the marks.

const nameOf = ({ facts, mark }) => {
  if (mark.artefact.checked || mark.text.toLowerCase() === "none") return "";
  return mark.text || facts.name;
};

const FILTERS = {
  all: () => true,
  named: (entry) => nameOf(entry) !== "",
  unnamed: (entry) => nameOf(entry) === "",
  artefacts: ({ mark }) => mark.artefact.checked,
  sound: ({ mark }) => !mark.artefact.checked,
  unreliable: ({ facts }) => facts.unreliable,
  marked: ({ mark }) => mark.marked,
};

class Cards {
  constructor(list) {
    Object.assign(this, { list, ...controls("cards") });
    const { labels, score, templates } = list.dataset;
    this.path.textContent = labels;
    this.lowest.textContent = `${score}, lowest first`;
    this.highest.textContent = `${score}, highest first`;
    this.names.id = `${list.closest("section").id}_names`;
    this.names.append(...[...JSON.parse(templates), "none"].map((name) => new Option(name, name)));
    this.entries = [...list.querySelectorAll(".card")].map((card) => {
      const facts = JSON.parse(card.dataset.facts);
      return { card, facts, mark: new Mark(card, facts, this.names.id, () => this.countUnsaved()) };
    });
    this.order.addEventListener("change", () => this.sort());
    this.filter.addEventListener("change", () => this.narrow());
    this.search.addEventListener("input", () => this.narrow());
    this.save.addEventListener("click", () => this.download());
    // Before the browser follows the link, since it cannot scroll to a hidden card.
    document.addEventListener("click", (event) => this.reveal(event.target.closest("a")?.getAttribute("href")));
    addEventListener("beforeunload", (event) => this.countUnsaved() && event.preventDefault());
    list.classList.add("live");
    list.prepend(this.root);
    this.narrow();
  }

  /** Within each layer. */
  sort() {
    const [key, sign] = [this.order.value.replace("-", ""), this.order.value.startsWith("-") ? -1 : 1];
    const value = (entry) => (key === "name" ? nameOf(entry) : entry.facts[key] && sign * entry.facts[key]);
    const sorted = [...this.entries].sort((a, b) => ascending(value(a), value(b)));
    sorted.forEach(({ card }) => card.parentNode.append(card));
  }

  narrow() {
    const wanted = this.search.value.trim().toLowerCase();
    for (const entry of this.entries) {
      const number = `${entry.facts.layer}.${entry.facts.component}`;
      const found = number === wanted || `${entry.facts.layer}.` === wanted || nameOf(entry).toLowerCase().includes(wanted);
      entry.card.hidden = !(found && FILTERS[this.filter.value](entry));
    }
    const shown = this.entries.filter(({ card }) => !card.hidden);
    this.count.value = `${shown.length} of ${this.entries.length} shown`;
    for (const layer of this.list.querySelectorAll(".layer")) layer.hidden = !layer.querySelector(".card:not([hidden])");
  }

  reveal(link) {
    if (!this.entries.some(({ card }) => card.hidden && link === `#${card.id}`)) return;
    [this.filter.value, this.search.value] = ["all", ""];
    this.narrow();
  }

  countUnsaved() {
    const count = this.entries.filter(({ mark }) => mark.state !== mark.saved).length;
    this.unsaved.value = count ? `${count} unsaved` : "";
    this.saved.hidden ||= count > 0;
    return count;
  }

  download() {
    const faulty = this.entries.find(({ mark }) => mark.fault);
    if (faulty) {
      this.reveal(`#${faulty.card.id}`);
      faulty.mark.name.focus();
      return;
    }
    const { labels, fit } = this.list.dataset;
    downloadLabels(this.entries.map(({ mark }) => mark), fit, labels.split("/").at(-1));
    this.saved.hidden = false;
    this.countUnsaved();
  }
}
