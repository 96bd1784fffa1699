// Everything on a page of the book that would trouble a reader, as a list of sentences.
async () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  await window.MathJax?.startup?.promise;
  all("article details").forEach((folded) => (folded.open = true));
  await document.fonts.ready;
  await Promise.allSettled(all("article img").map((image) => image.decode()));

  const faults = [];
  const article = document.querySelector("article") ?? document.querySelector("main");
  const edge = article.getBoundingClientRect().right + 1;
  const excess = (element) => Math.round(element.getBoundingClientRect().right - edge);
  const brief = (text) => text.trim().replace(/\s+/g, " ").slice(0, 70);

  if (document.documentElement.scrollWidth > innerWidth) faults.push("the page scrolls sideways");
  for (const { name } of performance.getEntriesByType("resource")) {
    if (!name.startsWith("file:")) faults.push(`asks for ${name}`);
  }
  for (const image of all("article img")) {
    if (!image.naturalWidth || excess(image) > 0) faults.push(`a blank or wide picture: ${image.src}`);
  }

  for (const { math, typesetRoot } of window.MathJax?.startup?.document.math ?? []) {
    if (!article.contains(typesetRoot)) continue; // a heading's copy, in the list of sections
    const parts = [...typesetRoot.querySelectorAll("mjx-c")].map((part) => part.getBoundingClientRect());
    const visible = parts.filter((part) => part.width > 0);
    const width = Math.max(...visible.map((part) => part.right)) - Math.min(...visible.map((part) => part.left));
    const room = (typesetRoot.closest("div.math") ?? typesetRoot.closest("p, li, td, th") ?? typesetRoot).clientWidth;
    const over = Math.round(Math.max(width - room, ...visible.map((part) => part.right - edge)));
    const number = math.match(/\\tag\{.*?\}/) ?? "";
    if (over > 1) faults.push(`a formula is ${over} px too wide: ${number} ${brief(math)}`);
    if (typesetRoot.querySelector("mjx-merror, [style*='color: red']")) faults.push(`bad TeX: ${brief(math)}`);
  }

  for (const table of all("article table")) {
    const sentence = [...table.querySelectorAll("td")].find((cell) => cell.innerText.split(/[a-z] /).length > 5);
    const over = Math.max(excess(table), table.scrollWidth - table.clientWidth);
    if (sentence && over > 1) faults.push(`a table of sentences is ${over} px too wide: ${brief(table.innerText)}`);
    for (const cell of table.querySelectorAll("td")) {
      const { paddingLeft, paddingRight } = getComputedStyle(cell);
      if (parseFloat(paddingLeft) + parseFloat(paddingRight) < 8) faults.push(`a cramped cell: ${brief(cell.innerText)}`);
      const texts = document.createTreeWalker(cell, NodeFilter.SHOW_TEXT);
      while (texts.nextNode()) {
        for (const { 0: number, index } of texts.currentNode.data.matchAll(/\d[\d.]*(e[-+]\d+)?/g)) {
          const range = new Range();
          range.setStart(texts.currentNode, index);
          range.setEnd(texts.currentNode, index + number.length);
          const lines = new Set([...range.getClientRects()].filter((box) => box.width).map((box) => box.top));
          if (lines.size > 1) faults.push(`a broken number: ${number}`);
        }
      }
    }
  }

  for (const code of innerWidth >= 1280 ? all("article pre") : []) {
    if (code.scrollWidth > code.clientWidth) faults.push(`code scrolls sideways: ${brief(code.innerText)}`);
  }

  const prose = article.cloneNode(true);
  prose.querySelectorAll("pre, code, style, script, mjx-container").forEach((code) => code.remove());
  for (const [raw] of prose.textContent.matchAll(/.{0,20}(\$|\\[a-zA-Z(]|\]\().{0,20}/g)) faults.push(`raw markup: ${raw}`);
  return faults;
}
