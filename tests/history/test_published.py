"""Published data sets, against likelihoods that were worked out independently."""

import pandas as pd
import pytest
from scipy.special import expit

import branchstan as bs

pytestmark = pytest.mark.filterwarnings("ignore::branchstan.BranchstanWarning")

SHEARWATERS = """
paths: [1 -> 2 -> 3 -> 4 -> 5 -> 6 -> 7 -> 8]
effects: {survival: first_reach, detection: seen_last}
"""
DIPPERS = """
paths: [1 -> 2 -> 3 -> 4 -> 5 -> 6 -> 7]
effects: {survival: first_reach, detection: 1}
"""
TITIS = """
states:
  s: {values: [1, 2], changes: any, recorded: sometimes, unknown: 3}
paths:
  - 1:{s} -> 2:{s} -> 3:{s} -> 4:{s} -> 5:{s} -> 6:{s} -> 7:{s}
sites:
  "1:{s}, 2:{s}, 3:{s}, 4:{s}, 5:{s}, 6:{s}": {routing: "from{s}"}
effects: {survival: s, detection: s}
"""
LIVE_DEAD = """
states:
  a: {values: [in, out], changes: forward}
paths:
  - 1 -> 2:{a} -> 3:{a} -> 4:{a} -> 5:{a} -> 6:{a} -> 7:{a} -> 8:{a} -> 9:{a} -> 10:{a}
sites:
  1, 2, 3, 4, 5, 6, 7, 8, 9: {survival: S, recovery: r}
  1, 2:in, 3:in, 4:in, 5:in, 6:in, 7:in, 8:in, 9:in: {routing: F}
  2:in, 3:in, 4:in, 5:in, 6:in, 7:in, 8:in, 9:in, 10:in: {detection: p}
  2:out, 3:out, 4:out, 5:out, 6:out, 7:out, 8:out, 9:out, 10:out: {detection: 0}
"""
GEESE = """
states:
  region: {values: [1, 2, 3], changes: any}
paths:
  - 1:{region} -> 2:{region} -> 3:{region} -> 4:{region} -> 5:{region} -> 6:{region}
sites:
  "1:{region}, 2:{region}, 3:{region}, 4:{region}, 5:{region}": {routing: "from{region}"}
effects:
  survival: region
  detection: region
"""
MEMORY = "  routing: {'1:1, 2:1, 3:1, 4:1, 5:1, 1:2, 2:2, 3:2, 4:2, 5:2': came_from.region}"


def fitted(design, data):
    assert len(design.strip().splitlines()) < 20
    return bs.Model(bs.parse_design(design), data).mle()


def estimates(fit, *names):
    return [fit.metric(name)["mle"].iloc[0] for name in names]


def as_histories(path):
    lines = path.read_text(encoding="utf-8-sig").splitlines()
    return pd.DataFrame({"ch": ["".join(filter(str.isdigit, line)) for line in lines]})


def test_shearwaters_with_transients_and_trap_dependence(shared):
    data = as_histories(shared / "recapture/history_shearwater/calonectris_diomedea.txt")
    fit = fitted(SHEARWATERS, data)
    assert -2 * fit.log_likelihood == pytest.approx(2199.9564, abs=1e-4)
    survival = fit.predict({"first_reach": [1, 0]}, "S[3]")["mle"]
    detection = fit.predict({"seen_last": [1, 0]}, "p[4]")["mle"]
    assert [*survival, *detection] == pytest.approx([0.7555, 0.8697, 0.7902, 0.4616], abs=1e-4)


def test_dippers_by_time_since_marking(shared):
    fit = fitted(DIPPERS, shared / "recapture/gof_dipper/dipper.inp")
    assert -2 * fit.log_likelihood == pytest.approx(666.6804, abs=1e-4)
    later, first, p = estimates(fit, "survival:(Intercept)", "S[1]", "p[4]")
    assert [first, expit(later), p] == pytest.approx([0.5509, 0.5716, 0.9043], abs=1e-4)


def test_titis_whose_state_is_sometimes_unknown(shared):
    fit = fitted(
        TITIS, as_histories(shared / "recapture/uncertain_titis/titis_with_uncertainty.csv")
    )
    assert (-2 * fit.log_likelihood, fit.n_parameters) == (pytest.approx(7064.6691, abs=1e-4), 9)
    expected = {"mix[1]": 0.7042, "S[2:1]": 0.8140, "S[2:2]": 0.8375}
    expected |= {"psi[2:1->3:2]": 0.2194, "psi[2:2->3:1]": 0.2265, "p[3:1]": 0.5646}
    expected |= {"p[3:2]": 0.5977, "identified[1]": 0.1878, "identified[2]": 0.7376}
    assert estimates(fit, *expected) == pytest.approx(list(expected.values()), abs=1e-4)


def test_live_recaptures_with_dead_recoveries(shared):
    fit = fitted(LIVE_DEAD, shared / "recapture/recovery_bpa/histories.csv")
    assert -2 * fit.log_likelihood == pytest.approx(2477.6066, abs=1e-4)
    found = estimates(fit, "S", "psi[1->2:in]", "r", "p")
    assert found == pytest.approx([0.8081, 0.5775, 0.1108, 0.4908], abs=1e-4)


def test_geese_remember_where_they_wintered(shared):
    data = shared / "recapture/gof_geese/geese.inp"
    without, with_memory = fitted(GEESE, data), fitted(GEESE + MEMORY, data)
    assert with_memory.aic < without.aic - 100
    # A goose now in region 1 is far likelier to go to 2 if it came from there.
    back = with_memory.predict({"came_from.region": ["2", "1"]}, "psi[3:1->4:2]")["mle"]
    assert back[0] > 2 * back[1]
