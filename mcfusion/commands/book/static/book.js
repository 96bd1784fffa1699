function showSetting(explorer) {
  const setting = [...explorer.querySelectorAll("fieldset")].map((control) => {
    const input = control.querySelector("[type=range], :checked");
    input.ariaValueText = JSON.parse(control.dataset.stops)[input.value];
    return (control.querySelector("output").value = input.ariaValueText);
  });
  const key = [explorer.id, ...setting].join("-");
  const sentence = JSON.parse(explorer.dataset.sentences)[key];
  explorer.querySelector("p").textContent = sentence;
  Object.assign(explorer.querySelector("img"), { src: `../_explorers/${key}.png`, alt: `A plot of this result: ${sentence}` });
}

// A browser would break 2.78e-03 at its minus sign.
function keepNumbersWhole(table) {
  const walker = document.createTreeWalker(table, NodeFilter.SHOW_TEXT);
  const texts = [];
  while (walker.nextNode()) texts.push(walker.currentNode);
  for (const text of texts.filter((text) => !text.parentElement.closest(".math"))) {
    const parts = text.data.split(/([-+]?\d[\d.,]*(?:e[-+]?\d+)?%?)/);
    const number = (part) => Object.assign(document.createElement("span"), { className: "number", textContent: part });
    text.replaceWith(...parts.map((part, i) => (i % 2 ? number(part) : part)));
  }
}

addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll("article table").forEach(keepNumbersWhole);
  for (const explorer of document.querySelectorAll(".explorer")) {
    explorer.oninput = () => showSetting(explorer);
    showSetting(explorer);
  }
  for (const figure of document.querySelectorAll("article img:not(a img)")) {
    figure.onclick = () => location.assign(figure.src);
  }
});

// The theme leaves the contents open, over the section that the reader has just chosen.
addEventListener("click", ({ target }) => target.closest("dialog a[href^='#']")?.closest("dialog").close());

// On a wide screen the contents stand beside the text, so there their button folds them away.
addEventListener("click", (click) => {
  if (!click.target.closest(".secondary-toggle") || innerWidth < 1200) return;
  click.stopPropagation();
  document.body.classList.toggle("without-contents");
}, { capture: true });

// After a search, go to the place that has the words.
addEventListener("load", async () => {
  const query = new URLSearchParams(location.search).get("find");
  if (!query || location.hash) return;
  await window.MathJax?.startup?.promise;
  const words = new RegExp(`\\b${query.trim().replace(/\W+/g, "\\W+")}`, "i");
  const find = (tags) => [...document.querySelectorAll(`article :is(${tags})`)].find((e) => words.test(e.innerText));
  (find("h1, h2, h3") ?? find("p, td, pre"))?.scrollIntoView({ behavior: "instant" });
});
