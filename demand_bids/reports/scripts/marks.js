// A reader's names and artefact marks, and the table of them that networks/labels.py reads.

/** As files/tables.py writes text: a spreadsheet must not run it as a formula. */
function tableCell(text) {
  const cell = text.replace(/^(?='*[=+\-@])/, "'") || "n/a";
  return cell.includes('"') ? `"${cell.replaceAll('"', '""')}"` : cell;
}

class Mark {
  /** `facts.label` is the name in the user's table, "" for a row without one, and else null. */
  constructor(card, facts, suggestions, onChange) {
    Object.assign(this, { facts, ...controls("mark") });
    Object.assign(this.name, { value: facts.label ?? "", placeholder: facts.label ? "" : facts.name });
    this.name.setAttribute("list", suggestions);
    this.artefact.checked = facts.flagged;
    this.saved = this.state;
    // As in the table, naming a flagged map clears its flag.
    this.name.addEventListener("input", () => {
      if (this.text && this.text.toLowerCase() !== "none") this.artefact.checked = false;
    });
    this.root.addEventListener("input", () => {
      this.note.value = this.fault || (this.artefact.checked && this.text ? "An artefact shows no name." : "");
      onChange();
    });
    card.append(this.root);
  }

  get text() {
    return this.name.value.replace(/[\s\p{Cc}\u200b]+/gu, " ").trim();
  }

  get fault() {
    const missing = MISSING_SPELLINGS.includes(this.text.toLowerCase());
    return missing ? `“${this.text}” reads as an empty cell. Choose another name, or “none” to remove it.` : "";
  }

  get state() {
    return `${this.artefact.checked} ${this.text}`;
  }

  get marked() {
    return this.facts.label !== null || this.text !== "" || this.artefact.checked !== this.facts.flagged;
  }

  get cells() {
    return [this.facts.layer, this.facts.component, tableCell(this.text), this.artefact.checked ? "yes" : "no"];
  }
}

function downloadLabels(marks, fit, name) {
  const rows = marks.filter((mark) => mark.marked).map((mark) => [...mark.cells, fit]);
  const lines = [["layer", "component", "template", "artefact", "fit"], ...rows].map((row) => `${row.join("\t")}\n`);
  const href = URL.createObjectURL(new Blob(lines, { type: "text/tab-separated-values" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  marks.forEach((mark) => (mark.saved = mark.state));
}
