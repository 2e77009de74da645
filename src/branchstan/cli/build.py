"""branchstan build"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from branchstan.base.wording import counted
from branchstan.cli.console import print_summary, print_warnings
from branchstan.cli.data_options import DATA_PATH, data_options, side_files, take_data_options
from branchstan.cli.options import out_option, stacked
from branchstan.cli.writing import design_file_options, refuse_to_replace, write_design

if TYPE_CHECKING:
    from branchstan import Design
    from branchstan.lifecycle import River

_Decorator = Callable[[Any], Any]


def _value(text: str) -> float | tuple[float, ...]:
    """A number, or MEAN+-SD."""
    try:
        numbers = tuple(float(part) for part in text.replace("±", "+-").split("+-"))
    except ValueError:
        raise click.BadParameter(f"'{text}' is not a number, as 0.9 or 0.9+-0.02 is") from None
    return numbers if len(numbers) > 1 else numbers[0]


def _outside_value(name: str, about: str) -> _Decorator:
    def read(context: click.Context, option: click.Parameter, text: str | None) -> Any:
        return None if text is None else _value(text)

    return click.option(name, metavar="X[+-SD]", callback=read, help=about)


def _settings(name: str, keyword: str, metavar: str, about: str) -> _Decorator:
    def read(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
        values = {}
        for text in ",".join(texts).split(",") if texts else ():
            key, equals, value = (part.strip() for part in text.partition("="))
            if not equals or key in values:
                raise click.BadParameter(f"write '{text}' as {metavar}, once for each")
            values[key] = _value(value)
        return values

    about += " May be repeated."
    return click.option(name, keyword, metavar=metavar, multiple=True, callback=read, help=about)


def _one_or_each(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    """One value, or NAME=X for each of several."""
    if text is None or "=" not in text:
        return None if text is None else _value(text)
    pairs = [part.partition("=") for part in text.split(",")]
    return {key.strip(): _value(value) for key, _, value in pairs}


def _listed(name: str, about: str, required: bool = False) -> _Decorator:
    def read(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
        return ",".join(texts) if texts else None

    return click.option(
        name, metavar="A,B", multiple=True, required=required, callback=read, help=about
    )


_design_options = stacked(
    click.option("--name", metavar="TEXT", help="The study's name."), design_file_options
)
_river_options = stacked(
    click.option(
        "--model", metavar="M", required=True, help="0, 1, 2, 3a, 3b, 4, 5a, 5b, 5c or 6."
    ),
    _listed("--dams", "Their names going upstream, or their number for D1, D2, ...", True),
    _listed("--tributaries", "One below the first dam, and one above each. [default: T0,T1,...]"),
    _listed("--missing", "Bases, tops and tributaries with no receivers, as D2B,T6."),
    click.option("--release", metavar="NAME", help="The release point. [default: R]"),
)


@click.group()
def command() -> None:
    """Write a dam-passage, life-cycle or radio-tag design, or reduce records with fallback."""


@command.command("life-cycle")
@_listed("--juvenile", "The dams that detect smolts, going downstream.", True)
@_listed("--adult", "The dams that detect adults, going upstream.", True)
@_listed("--ages", "The age classes at return, youngest first.", True)
@_listed("--transport", "The juvenile dams that barge fish.")
@_listed("--censoring", "The juvenile dams that remove fish; '' for none. [default: all]")
@_listed("--adult-censoring", "The adult dams that remove fish.")
@click.option(
    "--ratios",
    type=click.Choice(["free", "by-dam", "by-age", "common"]),
    help="Which T/I ratios differ. [default: free]",
)
@_settings("--fix-ratio", "fixed_ratios", "DAM[:AGE]=X", "Fix a T/I ratio.")
@_listed("--no-returns", "Dams, or DAM:AGE cells, from whose barges no fish returned.")
@_outside_value("--assumed-ratio", "The T/I that measures take for those cells. [default: 1]")
@_settings("--untagged", "untagged", "DAM=X[+-SD]", "The transport rate of untagged fish, else 1.")
@_outside_value("--barge-survival", "Survival in the barge, for D. [default: 0.98]")
@click.option(
    "--adult-chains",
    type=click.Choice(["shared", "transported", "by-dam"]),
    help="Whether transported fish have adult survivals of their own. [default: shared]",
)
@click.option(
    "--bypass-effect", is_flag=True, help="Let ocean return depend on the number of bypasses."
)
@click.option("--release", metavar="NAME", help="The release point. [default: REL]")
@_design_options
def life_cycle(out: Path | None, force: bool, **options: Any) -> None:
    """The smolt-to-adult design, with transport, censoring and age at return."""
    from branchstan.lifecycle import smolt_to_adult

    _write(smolt_to_adult(**_given(options)), out, force)


@command.command()
@_river_options
@_settings("--fix", "fixed", "NAME=X", "Fix a parameter, as f_T1=0 or phi_T5_D6B=1.")
@_listed("--tied", "Memories to drop: D4T:T for a tributary's effect, D4T:F for fallback's.")
@click.option(
    "--tributary-detection",
    metavar="[T=]X[+-SD],...",
    callback=_one_or_each,
    help="The known detection in every tributary, or in those named. [default: 1]",
)
@_listed("--censoring", "The dams at which model 6 has removals. [default: all]")
@_design_options
def radio(out: Path | None, force: bool, **options: Any) -> None:
    """An adult radio-tag design, with tributaries and fallback."""
    from branchstan.lifecycle import adult_radio

    _write(adult_radio(_take_river(options), **_given(options)), out, force)


@command.command()
@click.argument("data", type=DATA_PATH)
@_river_options
@out_option
@click.option(
    "--visit-gap",
    type=click.FloatRange(min=0),
    metavar="HOURS",
    help="The silence after which a dam site's next record is a second passage; 0 if every "
    "record is a passage. [default: 24]",
)
@click.option(
    "--tributaries-first",
    is_flag=True,
    help="Drop tributary visits before looking for fallback, as the published fits did.",
)
@data_options
def histories(data: Path, out: Path, **options: Any) -> None:
    """Reduce raw records to each fish's last ascent, for one radio-tag model.

    Writes histories.csv, and changes.csv with what was changed for each tag.
    """
    from branchstan.data.formats.reading import read_data
    from branchstan.lifecycle.reduction import FILES, reduce_records

    reading, rules = take_data_options(options)
    refuse_to_replace((out / name for name in FILES), [data, *side_files(reading, rules)])
    river = _take_river(options)
    reduction = reduce_records(read_data(data, **reading), river, rules=rules, **options)
    reduction.save(out)
    if len(reduction.changes):
        print_summary(reduction.changes.groupby("reason").size().reset_index(name="tags"))
    print_warnings(reduction.warnings)
    click.echo(f"Wrote {reduction.histories['count'].sum():,} fish to {out / FILES[0]}.", err=True)


for _option in [option for option in histories.params if option.name in ("rule", "decisions")]:
    histories.params.remove(_option)  # The models leave no choice of passage.


def _dam_passage(kind: str, about: str, releases: str) -> None:
    @command.command(kind, help=about)
    @_listed("--arrays", "The arrays below the dam, going downstream.", True)
    @_listed("--face", "The array at the dam's face, or one for each route.", kind != "paired")
    @_listed("--releases", f"The live releases, going downstream. [default: {releases}]")
    @click.option("--dead", metavar="NAME", help="A release of dead fish, to allow for carcasses.")
    @click.option(
        "--carcass-arrays",
        type=click.IntRange(1, 2),
        help="How many arrays a carcass may reach. [default: 2]",
    )
    @click.option(
        "--common",
        type=click.Choice(["nothing", "detection", "all"]),
        help="What the releases share at and below the arrays. [default: nothing]",
    )
    @click.option("--standard", type=float, metavar="X", help="The survival required, as 0.96.")
    @click.option("--standard-se", type=float, metavar="X", help="The greatest SE, as 0.015.")
    @click.option(
        "--curve",
        type=click.Choice(["weibull", "log_logistic", "gamma", "vitality"]),
        help="The tag-life curve, for a fit with --tag-life. [default: weibull]",
    )
    @click.option("--lot", metavar="COLUMN", help="Give each lot of tags its own curve.")
    @click.option(
        "--tag-life-from",
        type=click.Choice(["release", "activation"]),
        help="When a tag is last known to work; ATLAS takes activation. [default: release]",
    )
    @_design_options
    def build(out: Path | None, force: bool, **options: Any) -> None:
        from branchstan.lifecycle import dam_passage

        _write(dam_passage(kind, **_given(options)), out, force)


_dam_passage("paired", "Survival past a dam, from releases above and below it.", "R1,R2")
_dam_passage("virtual", "Survival past a dam, of the fish heard at its face.", "R1")
_dam_passage("virtual-paired", "The same, less the deaths below the tailrace.", "R1,R2,R3")


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _take_river(options: dict[str, Any]) -> River:
    from branchstan.lifecycle import River

    names = ("dams", "tributaries", "missing", "release")
    return River(**_given({name: options.pop(name) for name in names}))


def _write(design: Design, out: Path | None, force: bool) -> None:
    write_design(design.text, out, force)
    if out:
        click.echo(f"Wrote {out}, with {counted(len(design.metrics), 'metric')}.", err=True)
