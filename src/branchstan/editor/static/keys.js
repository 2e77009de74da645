// The keyboard, and the help that lists it.

import { add, nudge, pick, removeSelected, startPicking, startRenaming, tidy } from "./actions.js";
import { redo, undo } from "./design.js";
import { focusNode } from "./diagram/draw.js";
import { fitView, zoomBy } from "./diagram/viewport.js";
import { choose } from "./dialog.js";
import { byId, html } from "./dom.js";
import { save } from "./file.js";
import { change, nodeNamed, state } from "./store.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const PLAIN = {
  r: () => add("release"),
  s: () => add("site"),
  a: () => add("array"),
  j: () => add("junction"),
  c: () => startPicking("route", state.selected[0]),
  m: () => startPicking("metric", state.selected[0]),
  t: tidy,
  f2: startRenaming,
  delete: removeSelected,
  backspace: removeSelected,
  escape: () => change(state.picking ? { picking: null } : { selected: [], selectedLink: null }),
  "+": () => zoomBy(1.25),
  "=": () => zoomBy(1.25),
  "-": () => zoomBy(0.8),
  0: fitView,
  "?": showHelp,
};
const HELP = [
  [
    "Add a site, array, junction or release",
    "Its button; or double-click the background",
    "S, A, J, R",
  ],
  ["Connect two nodes", "Drag from the + beside one to the other", "C, arrows, Enter"],
  ["Select", "Click; with Shift, several", "Arrows; Tab also finds routes"],
  ["Move", "Drag", "Shift+arrows"],
  ["Rename", "Double-click", "Enter or F2"],
  ["Delete a node or a route", "Delete, in the Design tab", "Delete"],
  ["Make a metric", "Metric, then its start and its end", "M, arrows, Enter"],
  ["Lay out automatically", "Tidy", "T"],
  ["Zoom, and show all", "Wheel; drag the background to pan", "+, -, 0"],
  ["Undo, redo, save", "The buttons at the top", "Ctrl+Z, Ctrl+Y, Ctrl+S"],
];

export function showHelp() {
  const row = (tag) => (cells) =>
    html(
      "tr",
      cells.map((cell) => html(tag, cell)),
    );
  choose(
    "Drawing a study",
    html("table", row("th")(["To", "Pointer", "Keys"]), HELP.map(row("td"))),
    ["Close"],
  );
}

export function onKey(event) {
  if (byId("dialog").open || event.altKey || event.defaultPrevented) return;
  const action = actionFor(event, event.key?.toLowerCase());
  if (!action) return;
  event.preventDefault();
  action();
}

function actionFor(event, key) {
  const inField = event.target.matches("input, textarea, select");
  if (event.ctrlKey || event.metaKey) {
    if (key === "s") return save;
    return (
      !event.target.matches("input[type=text], textarea") &&
      { z: event.shiftKey ? redo : undo, y: redo }[key]
    );
  }
  if (inField) return key === "escape" && (() => leaveField(event.target));
  if (byId("diagram").contains(event.target) || event.target === document.body) {
    const arrow = ARROWS[event.key];
    const focused = event.target.dataset.node ?? state.selected[0];
    if (arrow)
      return () => (event.shiftKey ? nudge(arrow[0] / 4, arrow[1] / 4) : focusNext(focused, arrow));
    if (key === "enter" && focused) return () => enter(focused, event.shiftKey);
  }
  // In the side panel, a stray letter or Backspace must not edit the diagram.
  return (key === "escape" || !byId("side").contains(event.target)) && PLAIN[key];
}

function leaveField(field) {
  if (field.matches("input")) field.value = field.defaultValue;
  if (!focusNode(state.selected[0])) byId("diagram").focus();
}

function enter(name, withShift) {
  if (state.picking) pick(name, withShift);
  else startRenaming();
}

/** The nearest node in a direction, where straying sideways counts double. */
function focusNext(name, [across, down]) {
  const from = nodeNamed(name);
  if (!from) return focusNode(state.view.nodes[0]?.name);
  const ahead = state.view.nodes.flatMap((node) => {
    const [x, y] = [node.at[0] - from.at[0], node.at[1] - from.at[1]];
    const along = x * across + y * down;
    return along > 0.01 ? [{ node, cost: along + 2 * Math.abs(x * down + y * across) }] : [];
  });
  focusNode(ahead.sort((a, b) => a.cost - b.cost)[0]?.node.name);
}
