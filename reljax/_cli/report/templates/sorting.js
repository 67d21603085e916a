// Sort a table by the column whose head is clicked.
function sort(head) {
  const body = head.closest("table").tBodies[0], isNumber = head.classList.contains("number");
  const rising = head.hasAttribute("aria-sort") ? head.getAttribute("aria-sort") === "descending" : !isNumber;
  const cell = (row) => row.cells[head.cellIndex], key = (row) => Number(cell(row).dataset.key.replace("nan", "-inf").replace("inf", "Infinity"));
  const order = (a, b) => isNumber ? key(a) - key(b) || 0 : cell(a).textContent.localeCompare(cell(b).textContent, undefined, { numeric: true });
  for (const other of head.parentNode.cells) other.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", rising ? "ascending" : "descending");
  body.append(...[...body.rows].sort((a, b) => rising ? order(a, b) : order(b, a)));
}

for (const head of document.querySelectorAll("th")) head.addEventListener("click", () => sort(head));
