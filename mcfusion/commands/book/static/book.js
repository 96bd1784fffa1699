function showSetting(explorer) {
  const setting = [...explorer.querySelectorAll("fieldset")].map((control) => {
    const input = control.querySelector("[type=range], :checked");
    input.ariaValueText = JSON.parse(control.dataset.stops)[input.value];
    return (control.querySelector("output").value = input.ariaValueText);
  });
  const key = [explorer.id, ...setting].join("-");
  explorer.querySelector("p").textContent = JSON.parse(explorer.dataset.sentences)[key];
  explorer.querySelector("img").src = `../_explorers/${key}.png`;
}

addEventListener("DOMContentLoaded", () => {
  for (const explorer of document.querySelectorAll(".explorer")) {
    explorer.oninput = () => showSetting(explorer);
    showSetting(explorer);
  }
  for (const figure of document.querySelectorAll("article img:not(a img)")) {
    figure.onclick = () => location.assign(figure.src);
  }
});

// Sphinx's search finds only the page. Pass the query on, and go to the place that has it.
addEventListener("click", ({ target }) => {
  if (target.matches("#search-results a")) target.search = location.search.replace("q=", "find=");
});
addEventListener("load", async () => {
  const query = new URLSearchParams(location.search).get("find");
  if (!query || location.hash) return;
  await window.MathJax?.startup?.promise;
  const words = new RegExp(`\\b${query.trim().replace(/\W+/g, "\\W+")}`, "i");
  const find = (tags) => [...document.querySelectorAll(`article :is(${tags})`)].find((e) => words.test(e.innerText));
  (find("h1, h2, h3") ?? find("p, td, pre"))?.scrollIntoView({ behavior: "instant" });
});
