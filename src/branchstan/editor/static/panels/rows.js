// Rows of the summary, with their statuses, reasons and estimates.

import { html } from "../dom.js";
import { isDoubtful, meaning } from "../quantities.js";
import { badge, table } from "./widgets.js";

const MOST_ROWS = 1000;

/** As in the report, a number that does not come from the data alone stands in brackets. */
const guarded = (row, text) => (text && isDoubtful(row) ? `[${text}]` : (text ?? ""));

export function estimate(row) {
  if (row.se && !isDoubtful(row))
    return html("p.estimate", html("strong", row.truth), ` ± ${row.se} standard error`);
  if (!row.value) return null;
  if (isDoubtful(row)) return html("p.estimate.muted", `Not estimated ${guarded(row, row.value)}`);
  return html(
    "p.estimate",
    html("strong", row.value),
    row.interval && ` 95% interval ${row.interval}`,
  );
}

/** Rows that are confounded for one reason give it once. */
export function rowList(rows) {
  const said = new Set();
  const item = (row) => {
    const remedy = row.note.split(". ").at(-1);
    const isNew = row.note && !said.has(remedy);
    said.add(remedy);
    return html(
      "li",
      { "data-key": row.name },
      html(
        "p.heading",
        html("span", meaning(row.name), " ", html("code", row.name)),
        badge(row.status),
      ),
      estimate(row),
      isNew && html("p.reason", row.note),
    );
  };
  return rows.length > 0 && html("ul.rows", rows.map(item));
}

export function rowTable(rows, label) {
  const has = (key) => rows.some((row) => row[key]);
  const columns = [
    ["Quantity", (row) => html("code", { title: meaning(row.name) }, row.name)],
    ["Status", (row) => html("span", { title: row.note }, badge(row.status))],
    has("value") && [has("mle") ? "Mean" : "Estimate", (row) => guarded(row, row.value)],
    has("interval") && ["95% interval", (row) => guarded(row, row.interval)],
    has("mle") && ["MLE", (row) => guarded(row, row.mle)],
  ].filter(Boolean);
  const cells = rows.slice(0, MOST_ROWS).map((row) => columns.map(([, cell]) => cell(row)));
  const numeric = columns.map((_, index) => index > 1);
  return table(
    { columns: columns.map(([name]) => name), rows: cells, numeric, total: rows.length },
    label,
  );
}
