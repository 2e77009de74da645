"""Do broken assumptions draw a warning that names them, and are sound studies left in peace?

python -m calibration.violations [--replicates 50] [--parts violations sound remedy]
"""

from __future__ import annotations

import argparse
import re
import warnings
from collections import Counter

import numpy as np

import branchstan as bs
from benchmarks.measure import markdown_table
from branchstan.assumptions.check import FAILED
from branchstan.base.progress import progress_bar
from branchstan.planning.runner import map_tasks
from calibration import violated_studies
from calibration.violated_studies import VIOLATIONS, Study

PARTS = ("violations", "sound", "remedy")
_SHORT_RUN = {"chains": 1, "warmup": 300, "draws": 1000, "progress": False}
# Releases, and the fish in each.
_RELEASES = ((6, 100), (10, 50), (30, 40))


def fitted(study: Study, method: str, seed: int, by: str | None = None, **options) -> bs.Fit:
    model = bs.Model(bs.parse_design(study.design), study.data, **{"by": by, **study.options})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.BranchstanWarning)
        return model.fit(method=method, seed=seed, **_SHORT_RUN, **options)


def covers(fit: bs.Fit, study: Study) -> bool:
    row = fit.metric(study.row).iloc[0]
    low, high = row[["mle_low", "mle_high"] if np.isnan(row["q50"]) else ["q2.5", "q97.5"]]
    return bool(low <= study.truth <= high or row["mle"] == study.truth)


def replicate(task: list) -> dict:
    part, case, method, seed = task
    rng = np.random.default_rng([seed, 15])
    if part == "violations":
        violation = VIOLATIONS[case]
        study = violation.simulate(rng)
        fit = fitted(study, method, seed)
        named = violation.named_by and any(re.search(violation.named_by, w) for w in fit.warnings)
        return {"covered": covers(fit, study), "warned": bool(named)}
    if part == "sound":
        study = violated_studies.sound(rng, 6000 if method == "mle" else 600)
        checks = fitted(study, method, seed)._analysis.checks
        return {"failed": [check.topic for check in checks if check.outcome == FAILED]}
    study = violated_studies.releases_vary(rng, *_RELEASES[case])
    gap = fitted(study, method, seed, "treatment", c_hat="auto").contrast("overall").iloc[0]
    p_value = gap["p_value"] if method == "mle" else 2 * min(gap["p_above"], gap["p_below"])
    covered = covers(fitted(study, method, seed, c_hat="auto"), study)
    return {"covered": covered, "found": bool(p_value < 0.05)}


def share(runs: list[dict], *keys: str) -> str:
    return f"{np.mean([any(run[key] for key in keys) for run in runs]):.0%}"


def tables(results: dict[tuple, list[dict]]) -> str:
    rows: dict[str, list] = {part: [] for part in PARTS}
    for (part, case, method), runs in results.items():
        if part == "violations":
            shows = VIOLATIONS[case].named_by
            warned = [share(runs, "warned"), share(runs, "covered", "warned")]
            cells = [case, share(runs, "covered"), *(warned if shows else ["cannot show", ""])]
        elif part == "sound":
            topics = Counter(topic for run in runs for topic in run["failed"]).most_common()
            any_failed = f"{np.mean([bool(run['failed']) for run in runs]):.1%}"
            cells = [method, any_failed, ", ".join(f"{topic} {n}" for topic, n in topics)]
        else:
            shares = share(runs, "covered"), share(runs, "found")
            cells = ["{} of {}, {}".format(*_RELEASES[case], method), *shares]
        rows[part].append([cells[0], len(runs), *cells[1:]])
    headers = {
        "violations": ["Violation", "Studies", "Covered", "Cause named", "Either"],
        "sound": ["Sound, fitted by", "Studies", "Warned", "By check"],
        "remedy": ["Releases", "Studies", "Covered", "False effect found"],
    }
    return "\n\n".join(markdown_table(headers[part], own) for part, own in rows.items() if own)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    n = options.replicates
    # A posterior costs many MLEs, and so does a timed model.
    sizes = {
        ("violations", name, v.method): n // 2 if v.is_costly else n
        for name, v in VIOLATIONS.items()
    }
    sizes |= {("sound", "", "mle"): 4 * n, ("sound", "", "nuts"): n // 2}
    sizes |= {("remedy", case, "mle"): 2 * n for case in range(len(_RELEASES))}
    sizes["remedy", 1, "nuts"] = 2 * n
    cells = {cell: size for cell, size in sizes.items() if cell[0] in options.parts}
    tasks = [[*cell, seed] for cell, size in cells.items() for seed in range(size)]
    with progress_bar(label="Studies") as progress:
        found = iter(map_tasks(replicate, tasks, workers=options.workers, progress=progress))
    print(tables({cell: [next(found) for _ in range(size)] for cell, size in cells.items()}))


if __name__ == "__main__":
    main()
