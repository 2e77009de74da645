// The Fit tab: running a fit, and its estimates and downloads.

import { download, html } from "../dom.js";
import { currentEvidence, currentFit, hasData, startFit, stopFit } from "../evidence.js";
import { rows } from "../quantities.js";
import { askFile } from "../server.js";
import { change, complain, state } from "../store.js";
import { rowList, rowTable } from "./rows.js";
import { button, callout, choice, counted, field, folded, section, textField } from "./widgets.js";

const METHODS = [
  ["both", "Posterior and MLE"],
  ["nuts", "Posterior only"],
  ["mle", "MLE only"],
];
const PRIORS = [
  ["pooled", "Pooled across reaches"],
  ["flat", "Flat"],
];

export const settings = { method: "both", prior: "pooled", seed: "" };
let isWriting = false;

export function fitPanel() {
  if (!hasData()) {
    return section(
      "Fit",
      html("p", "A fit needs data."),
      html(
        "div.buttons",
        button("Load data", () => change({ tab: "Data" }), { class: "primary" }),
      ),
    );
  }
  const { progress } = state;
  const { problem, data, fit: last } = currentEvidence();
  const fit = currentFit();
  const set = (key) => (value) => (settings[key] = value);
  return [
    section(
      "Fit",
      progress?.running
        ? running(progress)
        : html(
            "div.buttons",
            button(fit ? "Fit again" : "Fit the model", () => startFit(settings), {
              class: !fit && "primary",
              disabled: !data?.rows,
            }),
            fit && downloads(),
          ),
      callout("error", problem, data?.unfit, progress?.error),
      callout(
        "note",
        last?.stale &&
          !progress?.running &&
          "The design or the data changed after the last fit, so its estimates are hidden.",
      ),
      folded(
        "Options",
        field("Method", choice(METHODS, settings.method, set("method"))),
        field("Prior on survival", choice(PRIORS, settings.prior, set("prior"))),
        field("Seed", textField(settings.seed, set("seed"), { placeholder: "Chosen for you" })),
      ),
    ),
    fit && results(fit),
  ];
}

function running({ done, total }) {
  const isSampling = total > 0 && done < total;
  return html(
    "div.buttons",
    html("progress.grow", {
      "aria-label": "Progress of the fit",
      ...(isSampling ? { value: done, max: total } : {}),
    }),
    html(
      "span.muted",
      isSampling
        ? `Sampling, ${Math.floor((100 * done) / total)}%`
        : total
          ? "Summing up"
          : "Starting",
    ),
    button("Stop", stopFit),
  );
}

function downloads() {
  const fetchFile = (request, name) => async () => {
    isWriting = true;
    change();
    await askFile(request, { text: state.text }).then((blob) => download(blob, name), complain);
    isWriting = false;
    change();
  };
  return [
    button(isWriting ? "Writing…" : "Download report", fetchFile("report", "report.html"), {
      class: "primary",
      disabled: isWriting,
    }),
    button("All results (zip)", fetchFile("results", "results.zip"), { disabled: isWriting }),
  ];
}

function results(fit) {
  const all = [...rows().values()];
  const metrics = all.filter((row) => row.kind === "metric");
  // The data's warnings also cover metrics that were added after the fit.
  const warnings = new Set([...fit.warnings, ...currentEvidence().data.warnings]);
  const made = `${counted(fit.draws, "draw")}, ${fit.prior} prior, seed ${fit.seed}`;
  return [
    fit.draws > 0 &&
      (fit.trouble.length
        ? callout("error", `The sampler had trouble (${made}).`, fit.trouble)
        : callout("good", `The sampler passed every check (${made}).`)),
    callout(
      "warning",
      [...warnings].filter((sentence) => !fit.trouble.includes(sentence)),
    ),
    callout(
      "note",
      fit.notes,
      fit.unreported.length > 0 && `Fit again to have ${fit.unreported.join(", ")} in the report.`,
    ),
    metrics.length > 0 && section("Metrics", rowList(metrics)),
    section(
      "Parameters",
      rowTable(
        all.filter((row) => row.kind !== "metric"),
        "Estimates",
      ),
    ),
  ];
}
