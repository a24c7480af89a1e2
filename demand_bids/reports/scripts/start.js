for (const list of document.querySelectorAll(".networks")) new Cards(list);
for (const table of document.querySelectorAll(".runs")) new People(table);
// A browser too old to unpack the maps keeps the pictures.
if ("DecompressionStream" in window) {
  for (const facts of document.querySelectorAll(".viewer-facts")) new Viewer(JSON.parse(facts.textContent));
}
continueTour();
