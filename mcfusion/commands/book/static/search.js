// Sphinx fetches each page that it finds, for an excerpt. A local page may not, so it gets our copies.
const read = (address) => new DOMParser().parseFromString(PAGES[address], "text/html").body;
window.fetch = async (url) => {
  const page = read(url.replace("./", ""));
  page.querySelectorAll(".cell, details").forEach((code) => code.remove());
  page.querySelectorAll(".math").forEach((formula) => formula.replaceWith("…"));
  return new Response(`<div role="main">${page.innerHTML}</div>`);
};

// Sphinx finds only the page. Pass the query on, so that book.js can go to the place that has it.
addEventListener("click", ({ target }) => {
  if (target.matches("#search-results a")) target.search = location.search.replace("q=", "find=");
});

const roman = (number) => ["", "I", "II", "III", "IV", "V", "VI"][number] ?? number.toUpperCase();
const letter = (part) => " ABCDEFGHI"[part] ?? part.toUpperCase();

// The anchor and the name of the part of the paper that a query such as "eq. (14)" or "sec 4a" asks for.
function partOfPaper(query) {
  let match;
  const is = (form) => (match = query.trim().match(form));
  if (is(/^(?:eq[a-z]*\W*|\()(\d+)[a-z]?\W*$/i)) return [`eq-${match[1]}`, `Equation (${match[1]})`];
  if (is(/^(?:theorem|thm)\W*(\d+)\W*$/i)) return [`theorem-${match[1]}`, `Theorem ${match[1]}`];
  if (is(/^fig[a-z]*\W*(\d+)\W*[a-c]?\W*$/i)) return [`fig-${match[1]}`, `Fig. ${match[1]}`];
  if (is(/^tab(?:le)?\W*(\d+|[ivx]+)\W*$/i)) return [`table-${roman(match[1])}`, `Table ${roman(match[1])}`];
  if (is(/^(?:sec(?:t|tion)?\W*|§\s*|(?=[ivx]+-))(\d+|[ivx]+)\W*([a-h]|\d)?\W*\d?\W*$/i)) {
    const number = roman(match[1]) + (match[2] ? `-${letter(match[2])}` : "");
    return [`section-${number}`, `Section ${number}`];
  }
}

function showPart(anchor, name) {
  const results = document.getElementById("search-results");
  const add = (parent, tag, properties) => parent.appendChild(Object.assign(document.createElement(tag), properties));
  const address = Object.keys(PAGES).find((page) => PAGES[page].includes(`<a id="${anchor}">`));
  if (!address) return add(results, "p", { textContent: `The paper has no ${name}.` });
  const lesson = read(address).querySelector("h1").textContent.replace(/#$/, "");
  const item = add(add(results, "ul", { className: "search" }), "li");
  add(item, "a", { href: `${address}#${anchor}`, textContent: name });
  add(item, "p", { className: "context", textContent: `In “${lesson}”` });
}

document.addEventListener("DOMContentLoaded", () => {
  const part = partOfPaper(new URLSearchParams(location.search).get("q") ?? "");
  if (part) Search.performSearch = () => showPart(...part);
});
