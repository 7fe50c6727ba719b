"use strict";

document.addEventListener("input", ({ target }) => {
  if (target.type === "range") target.parentNode.style.setProperty("--split", `${target.value}%`);
});

const table = document.getElementById("files");
const filter = document.getElementById("filter");
const more = document.getElementById("more");
const headers = [...table.tHead.rows[0].cells];
const worstFirst = [...table.tBodies[0].rows];
const STATUS_COLUMN = 1;
let rows = worstFirst;
let limit = Number(table.dataset.page);

// Only the rows on show are in the document, so that ten thousand of them cost no layout.
function show() {
  const wanted = filter.value.trim().toLowerCase();
  const matching = wanted ? rows.filter((row) => row.textContent.toLowerCase().includes(wanted)) : rows;
  const shown = matching.slice(0, limit);
  shown.forEach((row) => row.removeAttribute("hidden"));
  table.tBodies[0].replaceChildren(...shown);
  more.hidden = shown.length === matching.length;
  document.getElementById("count").textContent = more.hidden
    ? ""
    : `${shown.length.toLocaleString("en")} of ${matching.length.toLocaleString("en")}`;
}

function sorted(column, direction) {
  if (column === STATUS_COLUMN) return direction > 0 ? worstFirst : [...worstFirst].reverse();
  const isName = column < STATUS_COLUMN;
  const keyed = worstFirst.map((row) => {
    const text = row.cells[column].textContent;
    return { row, key: isName ? text : Number(text.replace("inf", "Infinity")) };
  });
  const compare = isName ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => (a > b) - (a < b);
  // A missing figure goes last in either direction.
  keyed.sort((a, b) => Number.isNaN(a.key) - Number.isNaN(b.key) || direction * compare(a.key, b.key));
  return keyed.map(({ row }) => row);
}

headers.forEach((header, column) =>
  header.addEventListener("click", () => {
    const ascending = header.getAttribute("aria-sort") !== "ascending";
    headers.forEach((other) => other.removeAttribute("aria-sort"));
    header.setAttribute("aria-sort", ascending ? "ascending" : "descending");
    rows = sorted(column, ascending ? 1 : -1);
    show();
  }),
);
filter.addEventListener("input", show);
more.addEventListener("click", () => {
  limit *= 4;
  show();
});
show();
