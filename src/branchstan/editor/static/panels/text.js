// The Text tab: the design file itself.

import { typeText } from "../design.js";
import { byId, html } from "../dom.js";
import { downloadDesign } from "../file.js";
import { change, state } from "../store.js";
import { button } from "./widgets.js";

export function textPanel() {
  const faulty = state.view.problem?.line;
  const numbers = state.text.split("\n").map((_, index) => index + 1);
  const upTo = (faulty || numbers.length + 1) - 1;
  const gutter = [
    numbers
      .slice(0, upTo)
      .map((n) => `${n}\n`)
      .join(""),
    faulty && html("mark", faulty),
    faulty && `\n${numbers.slice(faulty).join("\n")}`,
  ];
  const attributes = {
    id: "source",
    wrap: "off",
    spellcheck: "false",
    "aria-label": "The design file",
    oninput: (event) => typeText(event.target.value),
    onscroll: ({ target }) => (target.previousElementSibling.scrollTop = target.scrollTop),
  };
  return html(
    "div.source",
    html(
      "div.buttons",
      html(
        "span.muted.grow",
        "The diagram follows as you type. Priors, effects and states are written here.",
      ),
      button("Download", downloadDesign),
    ),
    html(
      "div.editor",
      html("pre", { "aria-hidden": true }, gutter, "\n\n\n"),
      html("textarea", attributes, state.text),
    ),
  );
}

export function goToLine(line) {
  change({ tab: "Text" });
  queueMicrotask(() => {
    const source = byId("source");
    source.focus();
    if (!line) return;
    const lines = state.text.split("\n");
    const end = lines.slice(0, line).join("\n").length;
    source.setSelectionRange(end - (lines[line - 1] ?? "").length, end);
    source.scrollTop = (line - 5) * parseFloat(getComputedStyle(source).lineHeight);
  });
}
