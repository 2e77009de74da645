// Which part of the diagram is on screen, and how large.

import { byId } from "../dom.js";
import { state } from "../store.js";
import { toPixels } from "./geometry.js";

const MARGIN = [56, 76];
const camera = { x: 0, y: 0, scale: 1 };
// Until the user pans or zooms, the whole diagram is kept in sight.
let isSteered = false;

const frame = () => byId("diagram").getBoundingClientRect();

function aim(values) {
  Object.assign(camera, values);
  byId("world").setAttribute(
    "transform",
    `translate(${camera.x} ${camera.y}) scale(${camera.scale})`,
  );
}

/** Where a pointer event is, in the diagram's own pixels. */
export function pointOf(event) {
  const { left, top } = frame();
  return [
    (event.clientX - left - camera.x) / camera.scale,
    (event.clientY - top - camera.y) / camera.scale,
  ];
}

export function panBy(across, down) {
  isSteered = true;
  aim({ x: camera.x + across, y: camera.y + down });
}

/** About the pointer if there is an `event`, and otherwise about the middle. */
export function zoomBy(factor, event = null) {
  const { left, top, width, height } = frame();
  const [x, y] = event ? [event.clientX - left, event.clientY - top] : [width / 2, height / 2];
  const scale = Math.min(Math.max(camera.scale * factor, 0.02), 3);
  const ratio = scale / camera.scale;
  isSteered = true;
  aim({ scale, x: x - (x - camera.x) * ratio, y: y - (y - camera.y) * ratio });
}

export function fitView() {
  const { nodes, links } = state.view;
  const points = [...nodes.map((node) => node.at), ...links.flatMap((link) => link.bends)].map(
    toPixels,
  );
  const { width, height } = frame();
  const [x, y] = [0, 1].map((axis) => {
    const values = points.map((point) => point[axis]).sort((a, b) => a - b);
    const [low = 0, high = 0] = [values[0], values.at(-1)];
    return { size: high - low, middle: (low + high) / 2 };
  });
  const scale = Math.max(
    Math.min((width - 2 * MARGIN[0]) / x.size, (height - 2 * MARGIN[1]) / y.size, 1.25),
    0.02,
  );
  isSteered = false;
  aim({ scale, x: width / 2 - x.middle * scale, y: height / 2 - y.middle * scale });
}

/** Bring these nodes into sight, and all the others too unless the user has chosen a view. */
export function reveal(names) {
  const { width, height } = frame();
  const beyond = (value, size) => Math.max(40 - value, 0) + Math.min(size - 40 - value, 0);
  for (const node of state.view.nodes.filter(({ name }) => !isSteered || names.includes(name))) {
    const [x, y] = toPixels(node.at);
    const shift = [
      beyond(x * camera.scale + camera.x, width),
      beyond(y * camera.scale + camera.y, height),
    ];
    if (shift.some(Boolean)) return isSteered ? panBy(...shift) : fitView();
  }
}

export function followSize() {
  let width = 0;
  // Not for a change of height alone: a message above the diagram must not move it.
  new ResizeObserver(() => {
    if (!isSteered && frame().width !== width) fitView();
    width = frame().width;
  }).observe(byId("stage"));
}
