"""Finding CmdStan and caching its executables. Sampling is tested in test_sampler.py."""

import os
from dataclasses import replace

import cmdstanpy
import pytest
from support.stan import require_cmdstan

from branchstan.base.errors import InputError
from branchstan.engines.cmdstan_engine import compiled, executable_path, find_cmdstan
from branchstan.engines.sampler import sample
from branchstan.engines.settings import Program, SamplerSettings

CODE = 'parameters { real x; }  // site A\nmodel { print("// kept"); x ~ normal(0, 1); }'


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.delenv("CMDSTAN", raising=False)
    for name in ("HOME", "USERPROFILE", "BRANCHSTAN_CACHE"):
        monkeypatch.setenv(name, str(tmp_path))
    return tmp_path


def lay_out(home, version):
    """As much of an installation as is needed to find it."""
    folder = home / ".cmdstan" / f"cmdstan-{version}"
    for part in ("bin", "make"):
        (folder / part).mkdir(parents=True)
    (folder / "bin" / "stanc").touch()
    (folder / "makefile").write_text(f"CMDSTAN_VERSION := {version}\n")
    return folder


def test_with_no_cmdstan_the_error_says_how_to_get_one(home):
    with pytest.raises(InputError, match="No CmdStan.*install_cmdstan.*stanli"):
        sample(Program(CODE, {}), SamplerSettings(1, "cmdstan"))


def test_a_wrong_path_is_named(home, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(home / "typo"))
    with pytest.raises(InputError, match="no CmdStan at .*typo"):
        find_cmdstan()


def test_an_old_cmdstan_is_refused_before_compiling(home):
    lay_out(home, "2.30.1")
    with pytest.raises(InputError, match="2.30.1 is too old.*install_cmdstan"):
        find_cmdstan()


def test_finding_cmdstan_leaves_the_global_path_alone(home):
    folder = lay_out(home, "2.37.0")
    assert find_cmdstan().path == folder
    assert "CMDSTAN" not in os.environ


def test_the_cache_follows_content_and_build_but_not_comments(home):
    folder = lay_out(home, "2.37.0")
    cmdstan = find_cmdstan()
    path = executable_path(CODE, cmdstan)
    assert path.is_relative_to(home)
    assert executable_path(CODE.replace("site A", "site B"), cmdstan) == path
    assert executable_path(CODE.replace("0, 1", "0, 2"), cmdstan) != path
    assert executable_path(CODE.replace("kept", "other"), cmdstan) != path
    assert executable_path(CODE, replace(cmdstan, version="2.38.0")) != path
    (folder / "make" / "local").write_text("O=1\n")
    assert executable_path(CODE, cmdstan) != path


def test_a_program_is_compiled_once_and_the_environment_is_untouched(monkeypatch):
    cmdstan = require_cmdstan()
    before = dict(os.environ)
    compiled(CODE, cmdstan)
    monkeypatch.setattr(cmdstanpy, "compile_stan_file", lambda *_: pytest.fail("compiled again"))
    draws = sample(Program(CODE, {}), SamplerSettings(1, "cmdstan", warmup=20, draws=10))
    assert draws.variables["x"].shape == (4, 10)
    assert draws.engine_version == cmdstan.version
    assert dict(os.environ) == before
