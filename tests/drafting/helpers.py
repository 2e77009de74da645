"""Short ways to draft, route and run, through the public names alone."""

import pytest

import branchstan as bs
from branchstan.cli.main import main


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def edges(source, **reading):
    return {" ".join(edge) for edge in bs.parse_design(bs.draft_design(source, **reading)).edges}


def prose(text):
    """A draft's comments, without their line breaks."""
    return " ".join(text.replace("#", "").split())


def estimates(text, source, **reading):
    model = bs.Model(bs.parse_design(text), bs.read_data(source, **reading))
    return model.fit(method="mle").summary().set_index("name")
