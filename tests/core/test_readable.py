"""The readable Stan program: its density and its generated quantities are NumPy's."""

import re

import numpy as np
import pandas as pd
import pytest
from support.stan import assert_parses
from support.studies import model_of, random_study

import branchstan as bs
from branchstan.base.resources import bundled
from branchstan.cli.main import commands
from branchstan.design.entries import dump_yaml
from branchstan.engines.stanli_engine import build
from branchstan.families.routes.model.likelihood import Likelihood
from branchstan.families.routes.readable.program import write_readable
from branchstan.fit.family import Unsupported
from branchstan.terms.priors import log_prior


def sampled(model):
    """A few of the program's own draws, as theta, with a reader of its variables."""
    spec = model._family.spec
    rows, verdicts = model._family.reported(None)
    readable = write_readable(spec, verdicts)
    run = build(readable.program).sample(
        chains=1, warmup=12, samples=4, seed=3, max_depth=3, refresh=0
    )

    def draws(reference):
        name, _, index = reference.partition("[")
        values = run.draws(name)[0]
        return values[:, int(index[:-1]) - 1] if index else values

    theta, done = np.ones((len(spec.parameters), 4)), set(spec.absorbed)
    for fork in (fork for fork in spec.allocation.forks if len(fork.routes) > 2):
        shares = draws(readable.parameters[fork.sticks[0]]).T
        theta[list(fork.sticks)] = (shares / np.cumsum(shares[::-1], axis=0)[::-1])[:-1]
        done.update(fork.sticks)
    for i in set(readable.parameters) - done:
        theta[i] = draws(readable.parameters[i])
    for name, i in spec.constants.items():
        theta[i] = draws(name)
    return readable, rows, theta, run.sampler_stats[0, :, 0], draws


def assert_equals_numpy(model):
    spec = model._family.spec
    readable, rows, theta, density, draws = sampled(model)
    assert np.ptp(density) > 1e-3
    prior = log_prior(spec.priors, theta)[~spec.of_kind("constant")].sum(axis=0)
    assert np.ptp(density - Likelihood(spec)(theta) - prior) < 1e-7
    compared = set()
    for key, expected in zip(rows.keys, rows(theta), strict=True):
        if key.name in readable.rows:
            found = draws(readable.rows[key.name])
            found = found[:, spec.classes.groups.index(key.group)] if found.ndim > 1 else found
            np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-11, err_msg=key.name)
            compared.add(key.name)
    assert compared == set(readable.rows)
    assert_parses(readable.program.code)
    return readable


@pytest.mark.parametrize("seed", range(12))
def test_random_designs(seed):
    study, rng = random_study(seed, size=5 + seed % 4, animals=60), np.random.default_rng(seed)
    histories = pd.concat([study.histories] * 2, ignore_index=True)
    histories["stock"] = rng.permutation(np.arange(len(histories)) % 2)
    histories["length"] = rng.integers(3, size=len(histories))
    text = f"{study.design.text}metrics:\n  overall: reach(N0, [N3, N4])\n  gone: ends(N0, N1)\n"
    text += "effects:\n  survival: site + length\n" if seed % 3 == 2 else ""
    options = {"by": "stock", "shared": ["detection"][: seed % 4 // 2]} if seed % 2 else {}
    readable = assert_equals_numpy(model_of(text, histories, **options))
    assert any(name.startswith("p[") for name in readable.rows)


RIVER = """
paths:
  - R -> A -> B, C, D -> E -> F
sites:
  R: {covariates: {km: 2}}
  A: {covariates: {km: 5}}
  B: {covariates: {km: 1}}
  C: {covariates: {km: 3}}
  D: {covariates: {km: 4}}
  E: {covariates: {km: 9}}
constants:
  tags_left: {mean: 0.9, sd: 0.02}
metrics:
  overall: reach(R, E) / tags_left
  closed: given(reach(R, E), psi[A->B] = 0, S[C] = exp(-1 / 2))
  odds: logit(S[R]) - log10(2) + sqrt(p[A]) ^ 3
"""


def river_data():
    rng = np.random.default_rng(0)
    histories = ["R", "R A", "R A B E F", "R C E", "R A D F", "R A C E F", "R E F", "R A D E"]
    frame = pd.DataFrame({"history": rng.choice(histories, 90)})
    frame["stock"] = rng.choice(["wild", "hatchery"], 90)
    return frame.assign(length=rng.integers(4, size=90), year=rng.choice(list("abc"), 90))


@pytest.mark.parametrize(
    ("more", "options"),
    [
        ("priors:\n  psi[A]: dirichlet(1, 2, 5)\n  p[A]: logit_normal(1, 0.5)\n", {}),
        ("priors:\n  S[R]: 45 of 50\n", {"by": "stock", "prior": "flat"}),
        ("effects:\n  survival_per: 2 km\n", {"by": "stock", "shared": ["psi[A]"]}),
        ("effects:\n  routing: length + (1 | year)\n  detection: site * stock\n", {}),
        ("effects:\n  survival: km + offset(length / 9) + (1 | year:site)\n", {"by": "stock"}),
        ("effects:\n  survival: km\n", {}),
        ("effects:\n  survival: s(length, k=4)\n  routing: length\n", {"by": "stock"}),
    ],
)
def test_priors_formulas_and_what_ifs(more, options):
    readable = assert_equals_numpy(model_of(RIVER + more, river_data(), **options))
    assert {"overall", "closed", "odds", "psi[A->D]"} <= set(readable.rows)


def test_settings_by_column_fixed_shares_and_weights():
    design = """
paths:
  - R -> A -> B, C, D -> E -> F
sites:
  A: {routing: {B: 0.2}}
  C: {survival: {stock: {wild: 0.8}}}
  E: {detection: {stock: {wild: one, hatchery: other}}}
effects:
  routing: length
metrics:
  overall: reach(R, E)
"""
    assert_equals_numpy(model_of(design, river_data()))
    folder = bundled("examples") / "fallback"
    assert_equals_numpy(
        bs.Model(folder / "model4.yaml", folder / "model4_histories_constructed.csv")
    )


def test_names_stay_text():
    names = ["target", "a b", "a_b", "Río */ #include x", "堰", "河", "x_lpdf", "1"]
    metrics = {"real": "S[target]", "S": "S[a_b]", "EOF": "S[a_b]", "x_log": "S[a_b]", "K": "1"}
    text = dump_yaml({"paths": [" -> ".join(names)], "metrics": metrics})
    moves = [(a, b, 5) for i, a in enumerate(names) for b in [*names[i + 1 : i + 3], ""]][:-1]
    readable = assert_equals_numpy(
        model_of(text, pd.DataFrame(moves, columns=["from", "to", "count"]))
    )
    assert re.sub(r"//.*", "", readable.program.code).isascii()
    assert len(set(readable.parameters.values())) == len(readable.parameters)


def test_the_shortnose_study_is_short_and_its_report_shows_it(tmp_path):
    folder = bundled("examples") / "shortnose"
    files = [str(folder / name) for name in ("shortnose.yaml", "shortnose_counts.csv")]
    commands(["stan", *files, "--readable", "--out", str(tmp_path / "a")], standalone_mode=False)
    model, code = bs.Model(*files), (tmp_path / "a" / "model.stan").read_text("utf-8")
    assert code == assert_equals_numpy(model).program.code
    assert code == bs.Model(files[0]).stan_code(readable=True)
    assert len(code.splitlines()) < 120
    # The last reach is known only together with its detection, so neither is output alone.
    assert "lambda_L4" in code
    assert "S_L4" not in code
    model.mle().save(tmp_path / "b")
    assert "arrive(at_L1, p_L1" in (tmp_path / "b" / "report.html").read_text("utf-8")


def test_overdispersion_divides_the_likelihood():
    family = model_of(RIVER, river_data())._family
    models = [build(family.overdispersed(c).readable_program()) for c in (1, 2, 4)]
    one, two, four = (m.log_prob_grad(np.zeros(m.n_unconstrained))[0] for m in models)
    assert one - two == pytest.approx(2 * (two - four))
    assert one < two


def test_a_loop_is_refused_and_sticks_are_not_called_psi():
    design = bs.parse_design("two_way: true\npaths: [R -> A -> B -> C, B -> A]")
    with pytest.raises(Unsupported, match="with two-way movement cannot be written"):
        bs.Model(design).stan_code(readable=True)
    legend = model_of(RIVER, river_data()).stan_code().split("free_stick:")[1].split("//\n")[0]
    assert "[A->C], of the animals that no earlier route took" in legend
    assert "psi" not in legend
