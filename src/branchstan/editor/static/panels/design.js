// The Design tab: what is selected or, with nothing selected, what the study can estimate.

import { edit } from "../design.js";
import { html } from "../dom.js";
import { currentEvidence, currentFit } from "../evidence.js";
import { isDoubtful, rows } from "../quantities.js";
import { state } from "../store.js";
import { inspector } from "./inspector.js";
import { metricsSection } from "./metrics.js";
import { rowList, rowTable } from "./rows.js";
import { callout, choice, counted, field, folded, section } from "./widgets.js";

const MOST_DOUBTS = 8;

export const designPanel = () =>
  inspector() ?? [verdict(), metricsSection(), movement(), everything()];

function movement() {
  const options = [
    ["one", "One way"],
    ["both", "Both ways: routes may form loops"],
  ];
  const commit = (value) => edit("set_two_way", { is_two_way: value === "both" });
  const chosen = state.view.two_way ? "both" : "one";
  return section("Movement", field("Animals move", choice(options, chosen, commit)));
}

function verdict() {
  const { parameters, warnings } = currentEvidence().data?.rows
    ? currentEvidence().data
    : state.view;
  const title = "What this study can estimate";
  if (parameters == null) {
    return section(
      title,
      html(
        "p.muted",
        state.view.problem
          ? "Mend the design to see this."
          : "Connect a release to a site to see this.",
      ),
    );
  }
  const doubts = [...rows().values()].filter(
    (row) =>
      isDoubtful(row) && ["S", "p", "psi", "rate", "parameter", "coefficient"].includes(row.kind),
  );
  const unfinished = state.view.nodes.filter((node) => node.lack);
  const count = `${counted(parameters, "parameter")} can be estimated`;
  return section(
    title,
    doubts.length
      ? html("p", `${count}, but not these:`)
      : callout("good", `${count}, and nothing is confounded.`),
    rowList(doubts.slice(0, MOST_DOUBTS)),
    doubts.length > MOST_DOUBTS &&
      html("p.muted", `And ${doubts.length - MOST_DOUBTS} more, under All quantities.`),
    callout(
      "note",
      unfinished.slice(0, MOST_DOUBTS).map(({ name, lack }) => `${name} ${lack}, and is left out.`),
    ),
    callout(
      "note",
      state.view.timed &&
        !currentFit() &&
        "These statuses are of survival, routing and detection, without the design’s timing. The timed model’s come with its fit.",
    ),
    callout("warning", warnings),
  );
}

function everything() {
  return (
    rows().size > 0 && folded("All quantities", rowTable([...rows().values()], "All quantities"))
  );
}
