// Clicking and dragging on the diagram.

import { add, connect, pick, startRenaming } from "../actions.js";
import { edit } from "../design.js";
import { byId } from "../dom.js";
import { change, nodeNamed, select, state } from "../store.js";
import { drawDiagram, gesture } from "./draw.js";
import { distance, snapped, toGrid } from "./geometry.js";
import { panBy, pointOf, reveal, zoomBy } from "./viewport.js";

const LEAST_DRAG = 5;
let isPressed = false;

const nodeAt = (element) => element?.closest("[data-node]")?.dataset.node;

export function linkAt(element) {
  const { from, to } = element.closest("[data-from]")?.dataset ?? {};
  return from && { from, to };
}

export function listenToPointer() {
  const diagram = byId("diagram");
  diagram.addEventListener("pointerdown", press);
  diagram.addEventListener("focusin", followFocus);
  diagram.addEventListener("dblclick", (event) => {
    if (state.picking || state.view.undrawn || event.target.closest(".port, [data-from]")) return;
    if (nodeAt(event.target)) startRenaming();
    else add("site", { at: snapped(toGrid(pointOf(event))) });
  });
  const onWheel = (event) => {
    event.preventDefault();
    zoomBy(
      Math.exp(-Math.max(Math.min(event.deltaY * (event.deltaMode ? 30 : 1), 100), -100) / 500),
      event,
    );
  };
  diagram.addEventListener("wheel", onWheel, { passive: false });
}

/** With the keyboard, what has the focus is what is selected. */
function followFocus({ target }) {
  if (isPressed) return;
  const [name, link] = [nodeAt(target), linkAt(target)];
  if (name) reveal([name]);
  if (state.picking) return;
  if (name && !state.selected.includes(name)) select(name);
  else if (link) change({ selected: [], selectedLink: link });
}

function press(down) {
  if (down.button > 1 || isPressed) return;
  // A field hands in what was typed before the selection moves on.
  if (!byId("diagram").contains(document.activeElement)) document.activeElement.blur();
  const name = down.button === 0 && nodeAt(down.target);
  if (name && state.picking) follow(down, { click: () => pick(name, down.shiftKey) });
  else if (name && down.target.closest(".port")) follow(down, wiring(name));
  else if (name) follow(down, moving(name, down));
  else follow(down, panning(down));
}

/** Calls `click`, or else `drag` for each move and then `drop`. */
function follow(down, { click, drag = () => {}, drop = click }) {
  const listening = new AbortController();
  let isDrag = false;
  const on = (type, listener) => addEventListener(type, listener, { signal: listening.signal });
  const finish = () => {
    listening.abort();
    isPressed = false;
  };
  isPressed = true;
  on("pointermove", (event) => {
    isDrag ||= distance([event.clientX, event.clientY], [down.clientX, down.clientY]) > LEAST_DRAG;
    if (isDrag) drag(event);
  });
  on("pointerup", (event) => {
    // A touch moves the focus only after it has ended.
    setTimeout(finish);
    listening.abort();
    (isDrag ? drop : click)(event);
  });
  on("pointercancel", () => {
    finish();
    rest();
  });
}

function rest() {
  Object.assign(gesture, { moved: new Map(), wire: null });
  drawDiagram();
}

function panning(down) {
  let last = down;
  return {
    click() {
      const link = linkAt(down.target);
      if (!state.picking) change({ selected: [], selectedLink: link || null });
    },
    drag(event) {
      panBy(event.clientX - last.clientX, event.clientY - last.clientY);
      last = event;
    },
    drop() {},
  };
}

function moving(name, down) {
  const { selected } = state;
  const names = selected.includes(name) ? selected : [name];
  const origin = toGrid(pointOf(down));
  return {
    click() {
      if (!(down.shiftKey || down.ctrlKey || down.metaKey)) select(name);
      else
        select(
          ...(selected.includes(name)
            ? selected.filter((other) => other !== name)
            : [...selected, name]),
        );
    },
    drag(event) {
      const now = toGrid(pointOf(event));
      const place = (node) => [
        node,
        snapped(nodeNamed(node).at.map((value, i) => value + now[i] - origin[i])),
      ];
      gesture.moved = new Map(names.map(place));
      drawDiagram();
    },
    drop() {
      select(...names);
      edit("move", { positions: Object.fromEntries(gesture.moved) }).then(rest);
    },
  };
}

/** From a node's +: to another node, or to a new site. */
function wiring(from) {
  return {
    click: () => add("site", { beside: from }),
    drag(event) {
      gesture.wire = { from, to: pointOf(event) };
      drawDiagram();
    },
    drop(event) {
      const under = document.elementFromPoint(event.clientX, event.clientY);
      const to = nodeAt(under);
      rest();
      if (to && to !== from) connect(from, to);
      else if (!to && byId("diagram").contains(under))
        add("site", { beside: from, at: snapped(toGrid(pointOf(event))) });
    },
  };
}
