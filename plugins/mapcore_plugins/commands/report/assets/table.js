// The table of all areas, with its search and sorting.

const PAGE = 200;
const MOST_PRINTED = 400;

function makeTable() {
  const order = { name: "estimate", descending: true };
  const collator = new Intl.Collator("en", { numeric: true });
  const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  let most = PAGE;

  function fill() {
    const { frame } = state;
    const columns = fields(frame);
    const sought = plain(find("#search").value.trim());
    const words = columns.filter((field) => field.isText);
    const matches = (row) => !sought || words.some((field) => plain(field.text(row)).includes(sought));
    const rows = frame.areas.filter(matches);
    const key = columns.find((field) => field.name === order.name) ?? columns[0];
    const compare = key.isText ? collator.compare : (a, b) => a - b;
    rows.sort((one, other) => {
      const [a, b] = [key.value(one), key.value(other)];
      return a === null || b === null ? (a === null) - (b === null) : compare(a, b) * (order.descending ? -1 : 1);
    });

    find("#table thead tr").childNodes.forEach((cell, i) => {
      cell.setAttribute("aria-sort", columns[i] !== key ? "none" : order.descending ? "descending" : "ascending");
    });
    const body = find("#table tbody");
    body.replaceChildren();
    const shown = Math.min(state.isPrinting ? Math.max(most, MOST_PRINTED) : most, rows.length);
    for (const row of rows.slice(0, shown)) {
      const cells = columns.map((field) => element("td", field.isText ? { class: "text" } : {}, field.text(row)));
      body.append(element("tr", { "data-area": row, class: frame.kinds[row] === "p" ? "predicted" : "" }, ...cells));
    }
    find("#count").textContent = `${fixed(shown, 0)} of ${fixed(frame.areas.length, 0)} areas shown. Values: ${frame.quantity.toLowerCase()}.`;
    if (frame.kinds.includes("p")) find("#count").append(" Rows in italics are predicted, not observed.");
    find("#more").hidden = shown === rows.length;
  }

  function heading(field) {
    const button = element("button", { type: "button" }, field.title);
    button.addEventListener("click", () => {
      order.descending = order.name === field.name ? !order.descending : !field.isText;
      order.name = field.name;
      fill();
    });
    return element("th", { scope: "col", class: field.isText ? "text" : "" }, button);
  }

  find("#search").addEventListener("input", fill);
  find("#more").addEventListener("click", () => {
    most *= 4;
    fill();
  });
  find("#table tbody").addEventListener("click", (event) => {
    select(Number(event.target.closest("tr").dataset.area));
    pin(state.selected);
  });
  return () => {
    find("#table thead tr").replaceChildren(...fields(state.frame).map(heading));
    fill();
  };
}
