"""The speed of models with history variables, dead recoveries and unrecorded states."""

from __future__ import annotations

import contextlib
import time
import warnings
from pathlib import Path

import pandas as pd

import branchstan as bs
from benchmarks.core import sampling
from benchmarks.measure import hardware, markdown_table

DATA = Path("../shared/data/recapture")
AGEING = Path("examples/ageing")
TITIS = """
states: {s: {values: [1, 2], changes: any, recorded: sometimes, unknown: 3}}
paths: ["1:{s} -> 2:{s} -> 3:{s} -> 4:{s} -> 5:{s} -> 6:{s} -> 7:{s}"]
sites: {"1:{s}, 2:{s}, 3:{s}, 4:{s}, 5:{s}, 6:{s}": {routing: "from{s}"}}
effects: {survival: s, detection: s}
"""


def line(sites: int, effects: str) -> bs.Design:
    path = " -> ".join(str(k + 1) for k in range(sites))
    return bs.parse_design(f"paths: [{path}]\neffects: {{{effects}}}")


def as_histories(path: Path) -> pd.DataFrame:
    lines = path.read_text(encoding="utf-8-sig").splitlines()
    return pd.DataFrame({"ch": ["".join(filter(str.isdigit, text)) for text in lines]})


def main() -> None:
    warnings.simplefilter("ignore", bs.BranchstanWarning)
    models = {
        "The example `ageing`": bs.Model(AGEING / "ageing.yaml", AGEING / "ageing_histories.csv")
    }
    if DATA.is_dir():
        shearwaters = as_histories(DATA / "history_shearwater/calonectris_diomedea.txt")
        titis = as_histories(DATA / "uncertain_titis/titis_with_uncertainty.csv")
        design = line(8, "survival: first_reach, detection: seen_last")
        models["Shearwaters, with transients and trap dependence"] = bs.Model(design, shearwaters)
        models["Titis, with unknown states"] = bs.Model(bs.parse_design(TITIS), titis)
    next(iter(models.values())).sample(seed=1, draws=10)  # pays for the imports
    columns = ["Sampling alone", "CPU s", "Least ESS", "ESS per CPU s", "Divergences"]
    print(markdown_table(columns, [sampling(*case) for case in models.items()]), end="\n\n")

    design, start = line(400, "survival: times_seen + since_release"), time.process_time()
    with contextlib.suppress(bs.InputError):
        bs.Model(design, pd.DataFrame({"history": [str(k + 1) for k in range(399)]}))
    print(
        f"An expansion to 21 million sites is refused in {time.process_time() - start:.2f} CPU s."
    )
    print(hardware())


if __name__ == "__main__":
    main()
