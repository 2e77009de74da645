// The Model tab: the likelihood and the Stan program.

import { html } from "../dom.js";
import { ask, latestOnly } from "../server.js";
import { change, state } from "../store.js";
import { settings } from "./fit.js";
import { callout, section } from "./widgets.js";

let shown = {};

const wanted = () =>
  JSON.stringify([
    state.view.key,
    state.view.title,
    settings.prior,
    state.evidence.files,
    state.evidence.options,
  ]);

const fetchCode = latestOnly(async () => {
  const key = wanted();
  if (shown.key === key) return;
  const given = { text: state.view.text, prior: settings.prior };
  shown = { key, ...(await ask("code", given).catch((error) => ({ problem: error.message }))) };
  change();
});

export function codePanel() {
  if (!state.view.key)
    return section(
      "Model",
      html("p.muted", "There is no model until the design can be read and has a route."),
    );
  if (shown.key !== wanted()) {
    fetchCode();
    return section("Model", html("p.muted", "Writing the model…"));
  }
  if (shown.problem) return section("Model", callout("error", shown.problem));
  const about = shown.for_data
    ? "For the loaded data."
    : "For any counts that this design allows. With data, it holds only the terms that they need.";
  return [
    callout(
      "note",
      state.view.timed && "This is the model of the routes alone, without the design’s timing.",
    ),
    section("Likelihood", html("pre", { tabindex: 0 }, shown.likelihood)),
    section("Stan program", html("p.muted", about), html("pre", { tabindex: 0 }, shown.stan)),
  ];
}
