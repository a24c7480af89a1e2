// Paging through a cohort, worst first: on the group's page, and on through people's own pages.

const inPercent = (share) => `${Math.round(100 * share)}%`;

/** Times `sign`, a lower value is worse. */
const MEASURES = {
  mean_fd: { title: "Mean FD", sign: -1, words: (value) => `${value.toFixed(2)} mm` },
  kept: { title: "Volumes kept", sign: 1, words: inPercent },
  coverage: { title: "Coverage", sign: 1, words: inPercent },
  explained_variance: { title: "Variance explained", sign: 1, words: inPercent },
  split_half_r: { title: "Split-half r", sign: 1, words: (value) => signed(value.toFixed(2)) },
};

/** Of a person's worst run, so that lower is worse; null if no run has the measure. */
function worst({ runs }, key) {
  const values = runs.filter((run) => run[key] !== null).map((run) => MEASURES[key].sign * run[key]);
  return values.length ? Math.min(...values) : null;
}

/** The order travels in the link, since one page cannot read another. */
function tourLink(people, place, by) {
  const query = new URLSearchParams({ place, by, people: people.join(" ") });
  return `${encodeURIComponent(people[place])}.html#${query}`;
}

class People {
  constructor(table) {
    Object.assign(this, { table, ...controls("people") });
    const people = new Map();
    for (const row of table.querySelectorAll("tbody tr")) {
      const run = { row, ...JSON.parse(row.dataset.facts) };
      if (!people.has(run.person)) people.set(run.person, { name: run.person, runs: [] });
      people.get(run.person).runs.push(run);
    }
    this.everyone = [...people.values()];
    this.measured = Object.keys(MEASURES).flatMap((key) => {
      const values = this.everyone.map((person) => worst(person, key)).filter((value) => value !== null);
      return values.length ? [{ key, values, ...controls("strip") }] : [];
    });
    this.measure.append(...this.measured.map(({ key }) => new Option(MEASURES[key].title, key)));
    this.strips.append(...this.measured.map((strip) => strip.root));
    this.measure.addEventListener("change", () => this.rank());
    this.previous.addEventListener("click", () => this.show(this.at - 1));
    this.next.addEventListener("click", () => this.show(this.at + 1));
    table.before(this.root);
    this.rank();
  }

  rank() {
    const key = this.measure.value;
    const most = ({ runs }, fact) => -Math.max(...runs.map((run) => run[fact]));
    const scores = (person) =>
      key ? [worst(person, key)] : [most(person, "failed"), most(person, "remarks"), worst(person, "split_half_r") ?? -1];
    const scored = this.everyone.map((person) => [person, scores(person)]);
    scored.sort(([, a], [, b]) => a.map((score, index) => ascending(score, b[index])).find(Boolean) ?? 0);
    this.ranked = scored.map(([person]) => person);
    const body = this.table.querySelector("tbody");
    this.ranked.forEach(({ runs }) => body.append(...runs.map((run) => run.row)));
    this.show(0);
  }

  show(at) {
    const person = this.ranked[(this.at = at)];
    [this.previous.disabled, this.next.disabled] = [at === 0, at === this.ranked.length - 1];
    this.place.value = `${at + 1} of ${this.ranked.length}`;
    this.person.textContent = person.name;
    const remarks = person.runs.map(({ row }) => [row.cells[1].textContent, row.lastElementChild.textContent]);
    this.remarks.textContent = remarks.filter(([, words]) => words).map((pair) => pair.join(" ").trim()).join(" · ");
    this.measured.forEach((strip) => drawStrip(strip, worst(person, strip.key)));
    this.table.querySelectorAll(".current").forEach((row) => row.classList.remove("current"));
    person.runs.forEach(({ row }) => row.classList.add("current"));
    this.table.scrollTop = person.runs[0].row.offsetTop - 3 * this.table.querySelector("thead").offsetHeight;
    const paged = this.ranked.filter(({ runs }) => runs[0].row.querySelector("a"));
    this.tour.hidden = !paged.includes(person);
    const by = this.measure.selectedOptions[0].text;
    this.tour.href = this.tour.hidden ? "" : tourLink(paged.map(({ name }) => name), paged.indexOf(person), by);
  }
}

function drawStrip({ key, values, title, value, canvas, ...ends }, own) {
  const [measure, pen] = [MEASURES[key], canvas.getContext("2d")];
  const [low, high] = [Math.min, Math.max].map((end) => values.reduce((a, b) => end(a, b)));
  const across = (each) => 12 + (canvas.width - 24) * (high > low ? (each - low) / (high - low) : 0.5);
  const words = (each) => measure.words(measure.sign * each);
  title.textContent = measure.title;
  value.textContent = own === null ? "n/a" : words(own);
  [ends.worst.textContent, ends.best.textContent] = [words(low), words(high)];
  canvas.ariaLabel = `${measure.title} in the cohort`;
  pen.clearRect(0, 0, canvas.width, canvas.height);
  pen.fillStyle = "#98a1ad";
  values.forEach((each) => pen.fillRect(across(each) - 1, 6, 2, canvas.height - 12));
  if (own === null) return;
  pen.fillStyle = "#d55e00";
  pen.beginPath();
  pen.arc(across(own), canvas.height / 2, 10, 0, 2 * Math.PI);
  pen.fill();
}

/** On a person's page that was reached by a `tourLink`. */
function continueTour() {
  const query = new URLSearchParams(location.hash.slice(1));
  const [people, at, by] = [query.get("people")?.split(" ") ?? [], Number(query.get("place")), query.get("by")];
  if (!people[at]) return;
  const tour = controls("tour");
  tour.place.textContent = `${people[at]}: ${at + 1} of ${people.length}, worst first (${by})`;
  for (const [link, place] of [[tour.previous, at - 1], [tour.next, at + 1]]) {
    if (people[place]) link.href = tourLink(people, place, by);
  }
  document.querySelector("main").append(tour.root);
}
