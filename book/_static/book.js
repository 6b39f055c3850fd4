// In lower case and without accents, letter for letter: "Lüscher" becomes "luscher".
const folded = (text) => text.replace(/[À-ž]/g, (letter) => letter.normalize("NFD")[0]).toLowerCase();

// On the search page, a word is also found without its accents, and each result passes the query on.
document.addEventListener("DOMContentLoaded", () => {
  const results = document.getElementById("search-results");
  if (!results) return;
  for (const index of [Search._index.terms, Search._index.titleterms]) {
    for (const [word, pages] of Object.entries(index)) {
      if (folded(word) !== word) index[folded(word)] = [index[folded(word)] ?? [], pages].flat();
    }
  }
  const query = new URLSearchParams(location.search).get("q");
  new MutationObserver(() => {
    for (const link of results.querySelectorAll("a")) link.search = new URLSearchParams({ find: query });
  }).observe(results, { childList: true, subtree: true });
});

// Wrap each occurrence of a text in the article, outside formulas, and return the wrappers.
function mark(wanted) {
  const walker = document.createTreeWalker(document.querySelector("article"), NodeFilter.SHOW_TEXT);
  const marks = [];
  while (walker.nextNode()) {
    const node = walker.currentNode;
    const start = folded(node.data).replace(/[–-]/g, " ").replace(/\s/g, " ").indexOf(wanted);
    if (start < 0 || node.parentElement.closest(".math, mark")) continue;
    const match = node.splitText(start);
    match.splitText(wanted.length);
    const wrapper = document.createElement("mark");
    match.replaceWith(wrapper);
    wrapper.append(match);
    marks.push(wrapper);
  }
  return marks;
}

// A result highlights the query, or else its words, and opens at the first match unless it names a section.
window.addEventListener("load", async () => {
  const query = new URLSearchParams(location.search).get("find");
  const words = folded(query ?? "").split(/[\s–-]+/).filter(Boolean);
  if (!words.length) return;
  await window.MathJax?.startup?.promise; // formulas change the height of the page
  let marks = mark(words.join(" "));
  if (!marks.length) marks = words.filter((word) => word.length > 2).flatMap(mark);
  const first = marks.find((wrapper) => !wrapper.closest("details:not([open])")) ?? marks[0];
  if (!first || location.hash) return;
  first.closest("details")?.setAttribute("open", "");
  first.scrollIntoView({ block: "center", behavior: "instant" });
});

// Each figure links to its own picture, which a phone can then enlarge.
document.addEventListener("DOMContentLoaded", () => {
  for (const image of document.querySelectorAll("article img")) {
    // A figure that is pasted from another page can have no text of its own, so it takes its caption's.
    if (image.alt.endsWith(".png")) image.alt = image.nextElementSibling?.textContent ?? "";
    if (image.closest("a")) continue;
    const link = document.createElement("a");
    link.href = image.src;
    image.replaceWith(link);
    link.append(image);
  }
});
