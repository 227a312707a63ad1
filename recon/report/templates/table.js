// Sorts the table by the column whose heading is clicked. Failures stay on top, and empty cells go last.
const body = document.querySelector("tbody");
const headings = [...document.querySelectorAll("th")];
const collator = new Intl.Collator(undefined, { numeric: true });
const failed = (row) => row.classList.contains("failed");
const toNumber = (text) => Number(text.replace("inf", "Infinity"));

function sortBy(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  const compare = heading.classList.contains("numeric") ? (a, b) => toNumber(a) - toNumber(b) : collator.compare;
  const value = (row) => row.cells[heading.cellIndex]?.dataset.value ?? "";
  const order = (a, b) =>
    failed(b) - failed(a) || !value(a) - !value(b) || sign * compare(value(a), value(b));
  for (const row of [...body.rows].sort(order)) body.append(row);
  for (const other of headings) other.removeAttribute("aria-sort");
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
}

for (const heading of headings.slice(1)) heading.onclick = () => sortBy(heading);
