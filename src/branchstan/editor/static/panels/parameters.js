// Leaving a parameter free, tying it to others by a name, or fixing it at a number.

import { edit } from "../design.js";
import { html } from "../dom.js";
import { change, say, state } from "../store.js";
import { choice, field, textField } from "./widgets.js";

const MODES = [
  ["free", "Estimate"],
  ["tied", "Tie"],
  ["fixed", "Fix at"],
];
const isNumber = (text) => /^[-+]?[\d.,]+(e[-+]?\d+)?$/i.test(text);
const isFree = (setting) => !setting || /^(free|null|~)$/i.test(setting);

// A mode that was chosen but has no value yet, and so is not in the design.
let awaited = null;

/** `nodes` have a `name` and `settings`; a line also says what it `inherits` from its array. */
export function parameterField(label, key, nodes) {
  const settings = new Set(
    nodes.map(({ settings }) => (isFree(settings[key]) ? "" : settings[key])),
  );
  const [setting] = settings;
  if (
    [...settings].some((each) => typeof each !== "string") ||
    (key === "survival" && nodes.some(isDerived))
  ) {
    return field(label, html("span.muted", "Set in the Text tab"));
  }
  const written =
    settings.size > 1 ? "mixed" : !setting ? "free" : isNumber(setting) ? "fixed" : "tied";
  const { mode, modes, commit } = control(label, key, nodes, written);
  const value = mode === written ? setting : "";
  const fix = (text) =>
    isNumber(text) || !text
      ? commit(text)
      : say("Give a number from 0 to 1, such as 0.95.", "error");
  return [
    row(
      label,
      modes,
      mode === "fixed"
        ? textField(value, fix, entry(`${label}: value`, "0.95"))
        : mode === "tied" && tieField(label, key, value, commit),
    ),
    mode === "tied" && sharers(key, value),
  ];
}

export function routingField(node) {
  if (isDerived(node)) return null;
  const { routing } = node.settings;
  const written = isFree(routing) ? "free" : typeof routing === "string" ? "tied" : "fixed";
  const { mode, modes, commit } = control("Route shares", "routing", [node], written);
  const shares = new Map(written === "fixed" ? Object.entries(routing) : []);
  const share = (arm) => {
    const set = (text) =>
      commit(Object.fromEntries([...new Map(shares).set(arm, text)].filter(([, value]) => value)));
    return field(
      `to ${arm}`,
      textField(String(shares.get(arm) ?? ""), set, { placeholder: "estimated" }),
    );
  };
  const tie = written === "tied" ? routing : "";
  return [
    row("Route shares", modes, mode === "tied" && tieField("Route shares", "routing", tie, commit)),
    mode === "tied" && sharers("routing", tie),
    mode === "fixed" && html("div.indented", node.arms.map(share)),
  ];
}

const isDerived = ({ settings }) => settings.weights || settings.stands_for;
const row = (label, ...controls) =>
  html("div.field", html("span", label), html("span.pair", controls));
const entry = (label, placeholder) => ({ "aria-label": label, placeholder, "data-key": label });

function control(label, key, nodes, written) {
  const names = nodes.map((node) => node.name);
  const id = JSON.stringify([key, names]);
  const mode =
    awaited?.id === id && awaited.selected === state.selected.join() ? awaited.mode : written;
  const commit = (value) => edit("set_parameter", { names, key, value }, () => (awaited = null));
  const switchTo = (chosen, { target }) => {
    if (chosen === "free")
      return commit(nodes.some((node) => !isFree(node.inherits)) ? "free" : "");
    awaited = { id, mode: chosen, selected: state.selected.join() };
    change();
    queueMicrotask(() => target.nextElementSibling?.focus());
  };
  const options = written === "mixed" ? [["mixed", "Differs"], ...MODES] : MODES;
  const onchange = (event) => switchTo(event.target.value, event);
  return { mode, commit, modes: choice(options, mode, null, { "aria-label": label, onchange }) };
}

const holders = () => state.view.nodes.flatMap((node) => [node, ...node.lines]);

function tieField(label, key, value, commit) {
  const known = new Set(
    holders()
      .map(({ settings }) => settings[key])
      .filter((s) => typeof s === "string" && !isFree(s) && !isNumber(s)),
  );
  const tie = (text) =>
    isNumber(text) ? say("A tie needs a name, such as lower.", "error") : commit(text);
  return [
    textField(value, tie, { ...entry(`${label}: name`, "a shared name"), list: `ties-${key}` }),
    html(
      "datalist",
      { id: `ties-${key}` },
      [...known].map((name) => html("option", { value: name })),
    ),
  ];
}

function sharers(key, tie) {
  const names = holders()
    .filter(({ settings }) => tie && settings[key] === tie)
    .map(({ name }) => name);
  return html(
    "p.muted.indented",
    names.length > 1
      ? `One value for ${names.join(", ")}.`
      : "Sites given the same name share one value.",
  );
}
