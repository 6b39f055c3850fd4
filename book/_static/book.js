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
