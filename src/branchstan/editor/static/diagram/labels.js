// The few characters written on a node or a route. A number that is no estimate is never one.

import { currentEvidence } from "../evidence.js";
import { currentPlan, isDoubtful, rows, rowsOfLink } from "../quantities.js";
import { nodeNamed } from "../store.js";

export const clipped = (text, most) =>
  [...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text;

const figure = (row) =>
  (row &&
    !isDoubtful(row) &&
    (row.value || (row.se && row.status === "estimable" && `±${row.se}`))) ||
  "";

/** "p = 0.9" where fixed, and "p: lower" where tied. */
function settingLabel(symbol, setting) {
  if (typeof setting !== "string" || ["", "free"].includes(setting)) return "";
  return /^[\d.,]+$/.test(setting) ? `${symbol} = ${setting}` : `${symbol}: ${clipped(setting, 9)}`;
}

/** A dagger marks where the dead are found: at the site itself, or with a rate r below it. */
export function nodeLabel(node) {
  const own = detectionLabel(node);
  if (node.settings.fate === "dead") return `† ${own || "dead"}`;
  if (!("recovery" in node.settings)) return own;
  const row = rows().get(`p[${node.place}_dead]`);
  const rate = row && isDoubtful(row) ? "?" : figure(row);
  return [own, rate ? `† r ${rate}` : "†"].filter(Boolean).join(" ");
}

function detectionLabel(node) {
  if (node.lack) return "unfinished";
  const row = rows().get(`p[${node.name}]`);
  if (row && isDoubtful(row)) return "p ?";
  if (figure(row)) return `p ${figure(row)}`;
  const seen = !currentPlan() && currentEvidence().data?.seen;
  const count = seen && Object.hasOwn(seen, node.name) ? seen[node.name].toLocaleString("en") : "";
  if (node.kind === "release") return count && `n = ${count}`;
  return settingLabel("p", node.settings.detection);
}

export function linkLabel(link) {
  const [row, ...others] = rowsOfLink(link, ["phi"]);
  if (!row || others.length || nodeNamed(link.to).kind === "junction") return "";
  if (isDoubtful(row)) {
    const [lambda] = rowsOfLink(link, ["lambda"]);
    return lambda && !isDoubtful(lambda) ? `λ ${figure(lambda) || "only"}` : "?";
  }
  const start = !link.outcome && nodeNamed(link.reaches[0][0]);
  if (figure(row) || !start) return figure(row);
  const { survival, routing } = start.settings;
  if (start.arms.length === 1 || survival === "0") return settingLabel("S", survival);
  return typeof routing === "object" ? settingLabel("ψ", routing[link.to]) : "";
}
