// The map: zoom, hover, and choose a row. Names reach the page only as text.
const svg = document.querySelector("svg"), tip = document.getElementById("tip"), caption = document.getElementById("chosen");
const marks = JSON.parse(document.getElementById("marks").textContent);
const view = svg.viewBox.baseVal, whole = { width: view.width, height: view.height };
const MOST_ZOOM = 200;
const zoom = () => whole.width / view.width;
const clamp = (x, low, high) => Math.min(Math.max(x, low), high);

function look(x, y, factor) {
  factor = clamp(factor, 1, MOST_ZOOM);
  view.width = whole.width / factor;
  view.height = whole.height / factor;
  view.x = clamp(x - view.width / 2, 0, whole.width - view.width);
  view.y = clamp(y - view.height / 2, 0, whole.height - view.height);
  // Marks grow a little with the zoom.
  svg.style.setProperty("--zoom", factor ** 0.7);
  svg.classList.toggle("zoomed", factor > 1);
}
const centre = () => [view.x + view.width / 2, view.y + view.height / 2];
const onMap = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());

function zoomAt(point, factor) {
  const [x, y] = centre(), ratio = zoom() / clamp(zoom() * factor, 1, MOST_ZOOM);
  look(point.x + (x - point.x) * ratio, point.y + (y - point.y) * ratio, zoom() * factor);
}

function showTip(event) {
  const text = event.target.dataset.tip, frame = svg.getBoundingClientRect();
  tip.hidden = !text;
  if (!text) return;
  tip.textContent = text;
  tip.style.left = "0";
  tip.style.left = `${clamp(event.clientX - frame.left + 12, 0, frame.width - tip.offsetWidth - 2)}px`;
  tip.style.top = `${clamp(event.clientY - frame.top + 14, 0, frame.height - tip.offsetHeight)}px`;
}

const pointers = new Map();
svg.addEventListener("pointerdown", (event) => { pointers.set(event.pointerId, event); showTip(event); });
for (const name of ["pointerup", "pointercancel"]) addEventListener(name, (event) => pointers.delete(event.pointerId));
svg.addEventListener("pointerleave", (event) => { if (event.pointerType === "mouse") tip.hidden = true; });
svg.addEventListener("pointermove", (event) => {
  const before = pointers.get(event.pointerId), other = [...pointers.values()].find((each) => each !== before);
  if (!before) return showTip(event);
  const apart = (from) => Math.hypot(from.clientX - other.clientX, from.clientY - other.clientY) || 1;
  const from = onMap(before), to = onMap(event), [x, y] = centre();
  if (other) zoomAt(onMap(other), apart(event) / apart(before));
  else look(x + from.x - to.x, y + from.y - to.y, zoom());
  pointers.set(event.pointerId, event);
});
svg.addEventListener("wheel", (event) => {
  if (zoom() === 1 && event.deltaY > 0) return;  // the page scrolls on
  event.preventDefault();
  zoomAt(onMap(event), event.deltaY < 0 ? 1.3 : 1 / 1.3);
}, { passive: false });
for (const button of document.querySelectorAll("[data-zoom]")) {
  button.addEventListener("click", () => {
    if (!Number(button.dataset.zoom)) choose(null);
    look(...centre(), zoom() * button.dataset.zoom);
  });
}

function choose(row) {
  const again = row?.classList.contains("chosen");
  for (const each of document.querySelectorAll(".chosen, .marked, .lost")) each.classList.remove("chosen", "marked", "lost");
  svg.classList.toggle("choosing", !(caption.hidden = !row || again));
  if (caption.hidden) return look(...centre(), 1);
  row.classList.add("chosen");
  const table = row.closest("section").id, [links, nodes, lost, added] = marks[table][row.dataset.row], boxes = [];
  for (const [prefix, items, name] of [["l", links, "marked"], ["n", nodes, "marked"], ["n", lost, "lost"], ["a", added, "marked"]]) {
    for (const item of items) {
      const shape = document.getElementById(prefix + item);
      shape.classList.add(name);
      shape.parentNode.append(shape);
    }
    boxes.push(...items.map((item) => document.getElementById(prefix + item).getBBox()));
  }
  const name = row.querySelector("td:not(.number)").textContent;
  const words = { cuts: `Red fails: ${name}. Purple loses service: ${lost.length} node(s).`, upgrades: `Green is new, up to ${name}.` };
  caption.textContent = words[table] ?? name;
  const least = (of) => boxes.reduce((x, box) => Math.min(x, of(box)), Infinity);
  const left = least((b) => b.x), top = least((b) => b.y), right = -least((b) => -b.x - b.width), bottom = -least((b) => -b.y - b.height);
  const crowd = Math.sqrt(svg.querySelectorAll("circle").length / 80);
  if (boxes.length) look((left + right) / 2, (top + bottom) / 2, Math.min(crowd, whole.width / 2 / (right - left), whole.height / 2 / (bottom - top)));
  document.getElementById("map").scrollIntoView({ block: "nearest" });
}

for (const row of document.querySelectorAll("tbody tr")) {
  row.addEventListener("click", () => choose(row));
  row.addEventListener("keydown", (event) => { if (event.key === "Enter") choose(row); });
}
for (const each of document.querySelectorAll(".zoom, .hint")) each.hidden = false;
look(...centre(), 1);
