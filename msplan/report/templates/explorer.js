
// Steps through the stages of one future. Every word comes from the data, and enters the page as text.
const data = JSON.parse(document.getElementById("futures").textContent);
const part = (id) => document.getElementById(id);
const explorer = document.querySelector(".explorer");
for (const hidden of [explorer, ...explorer.querySelectorAll(":scope > [hidden]")]) hidden.hidden = false;
const drawMap = data.map ? liveMap(explorer, data.map) : () => {};

function fact(pair) {
  const box = document.createElement("div");
  ["dt", "dd"].forEach((tag, k) => (box.appendChild(document.createElement(tag)).textContent = pair[k]));
  return box;
}

function show() {
  const stage = part("stage").valueAsNumber;
  const node = data.futures[part("future").selectedIndex].path[stage];
  part("when").textContent = part("stage").ariaValueText = data.stages[stage];
  part("earlier").ariaDisabled = stage === 0;
  part("next").ariaDisabled = stage === data.stages.length - 1;
  part("facts").replaceChildren(...data.nodes[node].facts.map(fact));
  part("actions").textContent = data.nodes[node].actions;
  drawMap(node, data.stages[stage]);
}

function step(by) {
  part("stage").stepUp(by);
  show();
}

if (data.stages.length > 1) {
  part("future").append(...data.futures.map((future) => new Option(future.name)));
  part("future").selectedIndex = data.likeliest;
  part("future").onchange = () => step(part("stage").valueAsNumber ? 0 : 1); // all futures share the first stage
  part("stage").oninput = show;
  part("earlier").onclick = () => step(-1);
  part("next").onclick = () => step(1);
  show();
} else {
  drawMap(0, data.stages[0]);
}
