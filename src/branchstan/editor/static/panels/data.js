// The Data tab: the files, the counts that follow from them, and what was cleaned on the way.

import { replaceText } from "../design.js";
import { fitView } from "../diagram/viewport.js";
import { html } from "../dom.js";
import { currentEvidence, hasData, loadFiles, setOption } from "../evidence.js";
import { ask } from "../server.js";
import { change, complain, say, state } from "../store.js";
import {
  button,
  callout,
  choice,
  counted,
  field,
  filePicker,
  folded,
  section,
  table,
  textField,
} from "./widgets.js";

const DATE_ORDERS = [
  ["", "As the dates show"],
  ["dmy", "Day first"],
  ["mdy", "Month first"],
  ["ymd", "Year first"],
];

export function dataPanel() {
  const { files, options } = state.evidence;
  return [
    section(
      "Data",
      !hasData() &&
        html(
          "p",
          "Detections (tag, site, time), histories or counts; or an export from PTAGIS, VUE, Fathom, ATLAS or MARK. Choose it, or drop it on this page. It stays on this computer.",
        ),
      fileRow("data", hasData() ? "Change" : "Choose a data file", {
        multiple: true,
        class: !hasData() && "primary",
      }),
      folded(
        "Tag list, site map and dates",
        html(
          "p.muted",
          "Raw detections need the list of released tags, or animals that were never detected would be missed.",
        ),
        fileRow("tags", files.tags?.length ? "Change" : "Choose a tag list"),
        fileRow("site_map", files.site_map?.length ? "Change" : "Choose a site map"),
        field(
          "Date order",
          choice(DATE_ORDERS, options.date_order, (value) => setOption("date_order", value)),
        ),
        field(
          "Time zone",
          textField(options.time_zone ?? "", (value) => setOption("time_zone", value), {
            placeholder: "US/Pacific, UTC-8",
          }),
        ),
      ),
    ),
    state.view.timed &&
      section(
        "Timing",
        html("p.muted", "Load these if the design uses daily covariates or allows for tag life."),
        fileRow("daily", files.daily?.length ? "Change" : "Choose daily covariates"),
        fileRow("tag_life", files.tag_life?.length ? "Change" : "Choose a tag-life study"),
      ),
    hasData() && findings(),
  ];
}

function fileRow(role, label, attributes = {}) {
  const names = state.evidence.files[role] ?? [];
  return html(
    "div.buttons",
    names.length > 0 &&
      html("strong.grow", names.length > 2 ? counted(names.length, "file") : names.join(", ")),
    filePicker(label, (files) => loadFiles(role, files), { id: `${role}-file`, ...attributes }),
    names.length > 0 && button("Remove", () => loadFiles(role, [])),
  );
}

function findings() {
  const { data, problem } = state.view.key
    ? currentEvidence()
    : { problem: "The design has nothing yet to set these data against." };
  if (problem)
    return [
      callout("error", problem),
      html("div.buttons", button("Draw a design from these data", draftDesign)),
    ];
  if (!data) return html("p.muted", "Reading the data…");
  const { by } = state.evidence.options;
  const columns = [...new Set([...data.columns, by])].filter(Boolean);
  return [
    callout("good", `${counted(data.animals, "animal")}, read as ${data.format}.`),
    callout("error", data.unfit),
    callout("warning", data.warnings),
    columns.length > 0 &&
      field(
        "Fit by group",
        choice([["", "All together"], ...columns.map((c) => [c, c])], by, (value) =>
          setOption("by", value),
        ),
      ),
    data.rows &&
      html(
        "div.buttons",
        button("Go on to fit →", () => change({ tab: "Fit" })),
      ),
    section(
      "Quality",
      data.quality.total
        ? [table(data.reasons, "Reasons"), table(data.quality, "Quality")]
        : html("p.muted", "No tag was altered or left out."),
    ),
    section("Counts", table(data.counts, "Counts")),
  ];
}

function draftDesign() {
  const adopt = async ({ text }) => {
    await replaceText(text);
    fitView();
    say(
      "Drafted from the data: check its routes against the study. Undo brings the old design back.",
    );
  };
  ask("draft").then(adopt, complain);
}
