"""Checks of generated programs against Stan's own tools."""

import importlib.util
import os
import subprocess
import tempfile
from pathlib import Path

import pytest


def official_stanc():
    """The compiler in the httpstan wheel, found without importing the package."""
    spec = importlib.util.find_spec("httpstan")
    if spec and (stanc := Path(spec.origin).with_name("stanc")).is_file():
        return stanc
    reason = "the official stanc is absent: pip install --no-deps httpstan"
    if os.environ.get("BRANCHSTAN_REQUIRE_STANC"):
        pytest.fail(reason)
    return pytest.skip(reason)


def assert_parses(code):
    """The official stanc accepts the program by itself, and has no warning about it."""
    stanc = official_stanc()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.stan").write_bytes(code.encode())
        run = subprocess.run(
            [stanc, "model.stan"], cwd=folder, capture_output=True, text=True, errors="replace"
        )
    assert run.returncode == 0, run.stderr
    assert "Warning" not in run.stderr, run.stderr


def require_cmdstan():
    """Skip the test, with the reason, unless the CmdStan engine can run here."""
    from branchstan.base.errors import InputError
    from branchstan.engines.cmdstan_engine import find_cmdstan

    try:
        return find_cmdstan()
    except InputError as error:
        return pytest.skip(error.problem)
