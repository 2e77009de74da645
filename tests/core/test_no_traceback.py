"""Every command, on random valid designs and data, ends with a result or a message."""

import numpy as np
import pandas as pd
import pytest
from support.studies import random_study

from branchstan.cli.main import main

FORMULAS = [
    "",
    "effects: {survival: site + x}",
    "effects: {detection: 1 + (1 | lot)}",
    "effects: {survival: 'kind + s(x, k=4)', detection: (1 | site)}",
    "effects: {survival: site + (1 | lot:site), routing: kind}",
]


def commands(design, grouped, sampled):
    by = " --by kind" * grouped
    first, last = design.releases[0], design.edges[-1][1]
    method = "--chains 1 --draws 30 --warmup 60 --seed 1" if sampled else "--method mle"
    totals = "--total a=900 --total b=500" if grouped else "--total 900"
    return [
        "check design.yaml",
        f"check design.yaml data.csv --out checked{by}",
        f"stan design.yaml data.csv{by}",
        "export design.yaml data.csv --out exported",
        "init data.csv",
        f"fit design.yaml data.csv --out fit {method}{by}",
        f"fit design.yaml data.csv --out flat --method mle --unbounded --profile S[{first}]",
        f"metric fit S[{first}]/reach({first},{last}) population(S[{first}]) log(p[{last}])",
        f"metric fit S[{first}] --contrast a b",
        "predict fit cases.csv --average",
        f"escapement fit {totals} --start {first}",
        "compare fit flat --nested",
        "travel design.yaml data.csv",
        "simulate design.yaml --truth fit --animals 30 --out simulated",
        "plan design.yaml --truth fit --animals 100",
    ]


@pytest.mark.parametrize(
    "seed", [0, 2, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, *range(3, 40)))]
)
def test_no_command_ends_in_a_traceback(seed, tmp_path, monkeypatch, capsys):
    rng = np.random.default_rng(seed)
    study = random_study(seed, int(rng.integers(2, 6)), int(rng.choice([3, 15, 120])))
    data = study.histories.loc[study.histories.index.repeat(study.histories["count"]), ["history"]]
    size = len(data)
    data = data.assign(
        x=rng.integers(0, 6, size), lot=rng.integers(0, 4, size), kind=np.resize(["a", "b"], size)
    )
    monkeypatch.chdir(tmp_path)
    data.to_csv("data.csv", index=False)
    pd.DataFrame({"x": [1, 9], "kind": "a"}).to_csv("cases.csv", index=False)
    (tmp_path / "design.yaml").write_text(
        f"{study.design.text}\n{FORMULAS[seed % len(FORMULAS)]}\n"
    )
    statuses = {}
    for line in commands(study.design, grouped=seed % 2, sampled=seed % 3 == 1):
        with pytest.raises(SystemExit) as ending:
            main(line.split())
        statuses[line], said = ending.value.code, capsys.readouterr().err
        assert statuses[line] in (0, 2) and "could not be made" not in said, (line, said)
        assert "Usage:" not in said or "does not exist" in said, (line, said)
    assert statuses["export design.yaml data.csv --out exported"] == 0
