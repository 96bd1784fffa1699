// The pages can be read without this script. It works the sliders, and fits wide things to a small screen.

const NARROWEST_COLUMN = 125; // pixels, for a table that holds sentences
const WIDEST_PANEL = 750; // pixels; a wider picture has several panels

const overflows = (element) => element.scrollWidth > element.clientWidth + 1;

function connectSliders(explorer) {
  const controls = JSON.parse(explorer.querySelector("script").textContent);
  const sliders = [...explorer.querySelectorAll("input")];
  const picture = explorer.querySelector("img");

  function show(moved) {
    sliders.forEach((slider, index) => {
      const control = controls[index];
      if (slider !== moved) slider.value = control.start;
      const frame = control.frames[slider.value];
      slider.nextElementSibling.value = frame.value;
      slider.setAttribute("aria-valuetext", frame.value);
      if (slider === moved) {
        explorer.querySelector(".reading").innerHTML = frame.reading;
        picture.style.visibility = frame.picture ? "visible" : "hidden";
        if (frame.picture) picture.src = frame.picture;
      }
    });
  }

  for (const slider of sliders) slider.addEventListener("input", () => show(slider));
  show(sliders[0]);
}

function wrap(element, tag, className) {
  const box = document.createElement(tag);
  box.className = className;
  element.replaceWith(box);
  box.append(element);
  return box;
}

// Give each cell its column's heading, which shows when the table is stacked into cards.
function prepareTable(table) {
  const headings = [...(table.tHead?.rows[0].cells ?? [])].map((cell) => cell.textContent.trim());
  const cells = [...table.querySelectorAll("tbody td, tbody th")];
  const isPlainGrid = table.tHead?.rows.length === 1 && !table.querySelector("[rowspan], [colspan]");
  for (const cell of cells) {
    cell.dataset.heading = headings[cell.cellIndex] ?? "";
    if (/^[-+−\d.,e%]+$/.test(cell.textContent.trim())) cell.classList.add("number");
    wrapChildren(cell);
  }
  const box = wrap(table, "div", "table");
  box.classList.toggle("wordy", isPlainGrid && cells.some((cell) => cell.innerText.length > 40));
}

function wrapChildren(cell) {
  const content = document.createElement("div");
  content.append(...cell.childNodes);
  cell.append(content);
}

// Stack a wordy table that does not fit, and put a hint under whatever still scrolls.
function fit() {
  for (const hint of document.querySelectorAll(".hint")) hint.remove();
  for (const box of document.querySelectorAll(".table.wordy")) {
    box.classList.remove("stacked");
    const columnWidth = box.clientWidth / box.querySelector("tr").cells.length;
    box.classList.toggle("stacked", overflows(box) || columnWidth < NARROWEST_COLUMN);
  }
  for (const box of document.querySelectorAll(".inline")) {
    box.classList.remove("long");
    const room = box.closest("p, li, div, main").clientWidth;
    box.classList.toggle("long", box.offsetWidth > room);
  }
  for (const box of document.querySelectorAll(".equation, .long, .table, .figure, pre")) {
    if (!overflows(box)) continue;
    const hint = document.createElement("span");
    hint.className = "hint";
    hint.textContent = "Scroll sideways for the rest →";
    box.tabIndex = 0;
    box.after(hint);
  }
}

document.querySelectorAll(".explorer").forEach(connectSliders);
document.querySelectorAll("main table").forEach(prepareTable);
for (const formula of document.querySelectorAll('main math[display="inline"]')) wrap(formula, "span", "inline");
for (const bold of document.querySelectorAll("strong")) {
  if (/^[-\d.e%]+$/.test(bold.textContent)) bold.classList.add("number"); // no break inside 1e-3
}

const narrow = matchMedia("(max-width: 1200px)");
const foldContents = () => (document.getElementById("contents").open = !narrow.matches);
narrow.addEventListener("change", foldContents);
foldContents();
addEventListener("load", () => {
  for (const picture of document.querySelectorAll("main img:not(.explorer img)")) {
    wrap(picture, "div", picture.naturalWidth > WIDEST_PANEL ? "figure wide" : "figure");
  }
  fit();
});
addEventListener("resize", fit);
