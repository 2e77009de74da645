// The shape of each kind of node, around (0, 0). A bar stands for a line of receivers.

import { svg } from "../dom.js";

export const radius = (kind) => (kind === "junction" ? 10 : 16);

export function symbol(kind, lines = 2) {
  if (kind === "junction") return svg("path.shape.junction", { d: "M0-10L10 0L0 10L-10 0Z" });
  if (kind === "release" || kind === "diversion")
    return svg("path.shape", { class: kind, d: "M-11-14L15 0L-11 14Z" });
  if (kind === "site") return [svg("circle.shape", { r: 14 }), svg("path.bars", { d: "M0-6V6" })];
  const count = Math.min(lines, 4);
  const bars = Array.from(
    { length: count },
    (_, i) => `M${(i - (count - 1) / 2) * (count > 2 ? 6 : 9)}-6v12`,
  );
  return [
    svg("rect.shape", { x: -15, y: -14, width: 30, height: 28, rx: 8 }),
    svg("path.bars", { d: bars.join("") }),
  ];
}
