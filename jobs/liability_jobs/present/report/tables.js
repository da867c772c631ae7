// Sorting, searching and paging. Every cell's text was written by the program; none is made here.

// "<0.01" stands for less than it shows, and "–" for nothing.
function valueOf(text) {
  const value = parseFloat(text.replace(/[,<]/g, ""));
  if (Number.isNaN(value)) return -Infinity;
  return text.includes("<") ? value / 2 : value;
}

function enliven(section) {
  const [body, search, more, count] = ["tbody", "input", ".more", ".count"].map((selector) => section.querySelector(selector));
  const headers = [...section.querySelectorAll("th")];
  const onPage = [...body.rows].map((row) => [...row.cells].map((cell) => cell.textContent));
  const rows = onPage.concat(JSON.parse(section.querySelector("script").textContent));
  const texts = [...headers.keys()].filter((k) => headers[k].className === "text");
  let limit = onPage.length;

  function show(most = limit, isOnPaper = false) {
    const wanted = search.value.trim().toLowerCase();
    const matches = rows.filter((row) => texts.some((k) => row[k].toLowerCase().includes(wanted)));
    const cell = (text, k) => html("td", { class: headers[k].className, "data-label": headers[k].textContent }, text);
    body.replaceChildren(...matches.slice(0, most).map((row) => html("tr", {}, ...row.map(cell))));
    const shown = Math.min(most, matches.length);
    const part = `${shown.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows`;
    const words = isOnPaper ? `These are the first ${part}. The page on screen has the rest.` : `Showing ${part}.`;
    count.textContent = shown < rows.length ? words : "";
    more.hidden = shown === matches.length;
  }

  headers.forEach((header, k) => {
    header.onclick = () => {
      const isText = texts.includes(k);
      const rising = header.ariaSort ? header.ariaSort === "descending" : isText;
      const collator = new Intl.Collator("en", { numeric: true });
      const order = isText ? (a, b) => collator.compare(a[k], b[k]) : (a, b) => valueOf(a[k]) - valueOf(b[k]) || 0;
      rows.sort(rising ? order : (a, b) => order(b, a));
      for (const other of headers) other.removeAttribute("aria-sort");
      header.setAttribute("aria-sort", rising ? "ascending" : "descending");
      show();
    };
  });
  search.oninput = () => show();
  more.onclick = () => show((limit *= 5));
  search.parentNode.hidden = rows.length <= Math.min(limit, 15);
  more.hidden = rows.length <= limit;
  addEventListener("beforeprint", () => show(Math.max(limit, section.dataset.printed), true));
  addEventListener("afterprint", () => show());
}
