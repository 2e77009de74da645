// What can be estimated at the node or route under the pointer or the keyboard, and if not, why.

import { byId, html, show } from "../dom.js";
import { rowList } from "../panels/rows.js";
import { rowsOfLink, rowsOfNode } from "../quantities.js";
import { kindOf, nodeNamed, state, watch } from "../store.js";

const MOST_ROWS = 5;
const ABOUT = {
  release: "Nothing leads here, so it is a release.",
  junction: "With no receiver here, only the whole way across it can be estimated.",
};
let subject = null;

export function listenForTooltips() {
  const diagram = byId("diagram");
  const point = (element) => {
    subject = element?.closest(".port") ? null : element?.closest("[data-node], [data-from]");
    showTooltip();
  };
  diagram.addEventListener("pointerover", (event) => point(event.buttons ? null : event.target));
  diagram.addEventListener("keyup", (event) =>
    point(/^(Arrow|Tab)/.test(event.key) ? event.target : null),
  );
  for (const type of ["pointerleave", "pointerdown", "focusout", "wheel"]) {
    diagram.addEventListener(type, () => point(null), { passive: true });
  }
  watch(() => queueMicrotask(showTooltip));
}

function showTooltip() {
  const tooltip = byId("tooltip");
  tooltip.hidden = !subject?.isConnected || Boolean(state.picking);
  if (tooltip.hidden) return;
  show(tooltip, content(subject.dataset));
  const [stage, target] = [byId("stage"), subject].map((element) =>
    element.getBoundingClientRect(),
  );
  const { offsetWidth: width, offsetHeight: height } = tooltip;
  const within = (value, most) => Math.max(Math.min(value, most - 8), 8);
  const under = target.bottom - stage.top + 14;
  const top = under + height < stage.height ? under : target.top - stage.top - height - 14;
  tooltip.style.left = `${within(target.left + target.width / 2 - stage.left - width / 2, stage.width - width)}px`;
  tooltip.style.top = `${within(top, stage.height - height)}px`;
}

function content({ node: name, from, to }) {
  const node = nodeNamed(name);
  const link = state.view.links.find((other) => other.from === from && other.to === to);
  const found = node ? rowsOfNode(node) : link ? rowsOfLink(link) : [];
  const about = node?.lack
    ? `It ${node.lack}, so the model leaves it out.`
    : node && ABOUT[kindOf(node)];
  return [
    html("h3", name ?? `${from} → ${to}`),
    about && html("p.muted", about),
    rowList(found.slice(0, MOST_ROWS)),
    found.length > MOST_ROWS &&
      html("p.muted", `Select it for ${found.length - MOST_ROWS} more, in the Design tab.`),
  ];
}
