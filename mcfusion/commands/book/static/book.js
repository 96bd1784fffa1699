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
