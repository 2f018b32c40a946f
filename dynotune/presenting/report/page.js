// A folded section opens when a link leads to it, and for printing. Wide tables are split for paper.

function unfold() {
  document.getElementById(location.hash.slice(1))?.closest("details")?.setAttribute("open", "");
}
addEventListener("hashchange", unfold);
addEventListener("click", (event) => event.target.closest("a") && setTimeout(unfold));
unfold();

const PAPER_PX = 670; // A4, less its margins.
const [CHARACTER_PX, PADDING_PX, PROSE_CHARACTERS] = [7, 9, 14];

/** A table that is too wide for paper, as several that each begin with its first column. */
function partsOf(table) {
  const [head, ...body] = [...table.rows].map((row) => [...row.cells].map((it) => it.textContent));
  const widths = head.map((title, column) => {
    const texts = body.map((it) => it[column] ?? "");
    const word = Math.max(...[title, ...texts].flatMap((it) => it.split(" ")).map((it) => it.length));
    const line = Math.min(Math.max(...texts.map((it) => it.length)), PROSE_CHARACTERS);
    return CHARACTER_PX * Math.max(word, line) + PADDING_PX;
  });
  const parts = [[0]];
  for (let column = 1; column < head.length; column++) {
    if ([...parts.at(-1), column].reduce((sum, it) => sum + widths[it], 0) > PAPER_PX) parts.push([0]);
    if (parts.length === 1 || body.some((it) => it[column])) parts.at(-1).push(column);
  }
  return parts.filter((it) => parts.length > 1 && it.length > 1).map((columns) => {
    const part = Object.assign(table.cloneNode(true), { className: "part" });
    for (const row of part.rows) row.replaceChildren(...[...row.cells].filter((_, at) => columns.includes(at)));
    return part;
  });
}

let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  for (const it of folded) it.open = true;
  for (const table of document.querySelectorAll(".table > table:only-child")) table.before(...partsOf(table));
});
addEventListener("afterprint", () => {
  for (const it of folded) it.open = false;
  for (const it of document.querySelectorAll(".part")) it.remove();
});
