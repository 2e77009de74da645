"""What is chosen outside the design file, and how a saved fit keeps it with its design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath
from typing import Any

from branchstan.base.output import saved_bytes, sha256_of
from branchstan.data.routes.routes import Routes
from branchstan.design.distributions import Stated
from branchstan.design.reader import parse_design
from branchstan.design.study import Design
from branchstan.terms.priors import EarlierFits

# Not design.yaml or counts.csv, which may well be the user's own files in the same folder.
DESIGN_FILE = "fitted_design.yaml"


@dataclass(frozen=True)
class Options:
    """What is chosen outside the design file."""

    prior: str = "pooled"
    by: str | None = None
    shared: tuple[str, ...] = ()
    priors: Mapping[str, Stated] = field(default_factory=dict)
    earlier: EarlierFits = field(default_factory=dict)


def write_study(design: Design, routes: Routes, options: Options, folder: Path) -> dict[str, Any]:
    design.save(folder / DESIGN_FILE)
    routes.save(folder)
    stated = {
        key: {"family": p.family, "numbers": p.numbers, "fit": p.fit, "row": p.row}
        for key, p in options.priors.items()
    }
    plain = {"prior": options.prior, "by": options.by, "shared": options.shared}
    return plain | {"priors": stated, "earlier_fits": options.earlier}


def saved_study(folder: Path, record: Mapping[str, Any]) -> tuple[Design, Routes, Options]:
    text = saved_bytes(folder / DESIGN_FILE).decode("utf-8-sig")
    design = replace(parse_design(text, str(folder / DESIGN_FILE)), name=record["name"])
    priors = {
        key: Stated(p["family"], tuple(p["numbers"]), p["fit"], p["row"])
        for key, p in record["priors"].items()
    }
    shared, earlier = tuple(record["shared"]), record["earlier_fits"]
    options = Options(record["prior"], record["by"], shared, priors, earlier)
    return design, Routes.load(folder, design), options


def study_hashes(design: Design, routes: Routes | None) -> dict[str, str]:
    own = {PurePath(design.source).name: sha256_of(design.text.encode())}
    return own | dict(routes.hashes if routes else {})
