import sys
import warnings
from pathlib import Path

import pytest

import branchstan as bs

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))  # for calibration/


@pytest.fixture(autouse=True)
def _quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.BranchstanWarning)
        yield
