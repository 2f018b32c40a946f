// A folded section opens when a link leads to it, and for printing.

function unfold() {
  document.getElementById(location.hash.slice(1))?.closest("details")?.setAttribute("open", "");
}
addEventListener("hashchange", unfold);
addEventListener("click", (event) => event.target.closest("a") && setTimeout(unfold));
unfold();

let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  for (const it of folded) it.open = true;
});
addEventListener("afterprint", () => folded.forEach((it) => (it.open = false)));
