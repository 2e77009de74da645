from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared():
    """The reference data, which may not be copied into the repository."""
    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared/data are absent")
    return SHARED
