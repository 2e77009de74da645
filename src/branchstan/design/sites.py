"""The `sites` section: what is known of each site beyond its place in the graph."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from branchstan.base.errors import NOWHERE, InputError, Place
from branchstan.design.entries import Entry, as_number
from branchstan.design.paths import Names
from branchstan.design.settings import Setting, read_probability, read_setting
from branchstan.design.states import States, expand_mapping

# A physical place passes these to its copies in every state.
_PLACE_KEYS = ("detection", "codes", "lines", "outcomes", "covariates", "fate", "cutoffs")
_MOVEMENT_KEYS = (
    "survival",
    "routing",
    "weights",
    "pool",
    "stands_for",
    "detection_from",
    "recovery",
)
_LINE_KEYS = ("detection", "codes")


@dataclass(frozen=True)
class Line:
    """One line of receivers. A site without `lines` has one, named as the site is."""

    name: str
    physical: str
    detection: Setting = None
    codes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Outcome:
    """What may be done with a detected animal, given that no earlier outcome was."""

    name: str
    rate: Setting = None
    diverts: bool = False


@dataclass(frozen=True)
class Site:
    """A release point, a receiver site, or the start of a diverted route."""

    name: str
    physical: str
    state: str
    arms: tuple[str, ...]
    lines: tuple[Line, ...]
    survival: Setting = None
    routing: str | None = None
    fixed_routes: Mapping[str, float] = field(default_factory=dict)
    weights: Mapping[str, Entry] = field(default_factory=dict)
    outcomes: tuple[Outcome, ...] = ()
    stands_for: str | None = None
    known_fate: bool = False
    pool: str = ""
    starts: str | None = None
    covariates: Mapping[str, float | str] = field(default_factory=dict)
    place: Place = NOWHERE
    # Detection for the animals that come from these sites, in place of the line's own.
    detection_from: Mapping[str, Setting] = field(default_factory=dict)
    # The sites of its loop, if it is on one; and whether it is the release of that loop.
    loop: tuple[str, ...] = ()
    opens_loop: bool = False
    # Whether animals are recorded here once dead; and the arms that lead to such sites.
    is_dead: bool = False
    deaths: tuple[str, ...] = ()
    # Whether those that die below it may be reported, and the setting of that chance.
    recovers: bool = False
    recovery: Setting = None

    @property
    def live_arms(self) -> tuple[str, ...]:
        return tuple(arm for arm in self.arms if arm not in self.deaths)

    @property
    def is_array(self) -> bool:
        return bool(self.lines) and self.lines[0].name != self.name


def has_own_detection(sites: Mapping[str, Site], name: str) -> bool:
    """Whether some way into a site is left out of its `detection_from`."""
    listed = sites[name].detection_from
    return not listed or any(name in s.arms and s.name not in listed for s in sites.values())


class SiteReader:
    """Gathers the entries that apply to each site: its place's, then its own."""

    def __init__(
        self,
        entry: Entry | None,
        arms: Mapping[str, list[str]],
        junctions: Names,
        states: States,
        warnings: list[str],
    ) -> None:
        self._arms = arms
        self._states = states
        self._warnings = warnings
        self._entered = {end for ends in arms.values() for end in ends}
        self._site_names = Names(arms)
        self._given: dict[str, dict[str, Entry]] = defaultdict(dict)
        entries = [
            (name.strip(), item)
            for key, item in expand_mapping(entry, "`sites`", states)
            for name in key.split(",")
        ]
        self._gather(entries, junctions)
        # A site may be entered through its provisional copy alone.
        for fields in self._given.values():
            if "stands_for" in fields:
                self._entered.add(self._real_site(fields["stands_for"]))

    def _real_site(self, entry: Entry) -> str:
        return self._site_names.require(entry.text("`stands_for`"), entry.place)

    def _gather(self, entries: list[tuple[str, Entry]], junctions: Names) -> None:
        allowed = _PLACE_KEYS + _MOVEMENT_KEYS
        described = [(name, item, item.fields(f"site {name}", allowed)) for name, item in entries]
        sites = Names([*self._arms, *(self._states.split(name)[0] for name in self._arms)])
        lines = [line for _, _, fields in described for line in _line_entries(fields)]
        known = Names([*sites.names, *lines])
        for name, item, fields in described:
            if junctions.find(name) and not known.find(name):
                raise item.error(
                    f"'{name}' is a junction, which has no parameters of its own.",
                    "Set them on the site above it, or make it a site with `detection: 0`.",
                )
            name = known.require(name, item.place)
            if name not in sites.names:
                item.fields(f"line {name}", _LINE_KEYS)
            for key, value in fields.items():
                if key in self._given[name]:
                    raise value.error(f"The {key} of {name} is set twice.", "Keep one of them.")
                self._given[name][key] = value

    def site(self, name: str, place: Place) -> Site:
        physical, state = self._states.split(name)
        own = self._given.get(name, {})
        inherited = {
            key: value
            for key, value in self._given.get(physical, {}).items()
            if state and (key in _PLACE_KEYS or physical not in self._arms)
        }
        fields = inherited | own
        place = next(iter(fields.values())).place if fields else place
        suffix = {key: f":{state}" if state and key not in own else "" for key in _PLACE_KEYS}
        has_reach, fate = bool(self._arms[name]) or "recovery" in fields, _fate(fields.get("fate"))
        self._warn_of_idle_settings(name, own, has_reach)
        site = Site(
            name,
            physical,
            state,
            tuple(self._arms[name]),
            self._lines(name, fields, suffix["lines"]) if name in self._entered else (),
            survival=_setting(fields, "survival", name) if has_reach else None,
            outcomes=self._outcomes(name, fields.get("outcomes"), suffix["outcomes"]),
            known_fate=fate == "known",
            is_dead=fate == "dead",
            recovers="recovery" in fields,
            recovery=_setting(fields, "recovery", name),
            pool=fields["pool"].text("`pool`") if "pool" in fields else "",
            starts=self._start_date(physical, state, fields.get("cutoffs")),
            covariates=read_covariates(fields.get("covariates")),
            place=place,
            detection_from=self._detection_from(name, fields.get("detection_from")),
        )
        return self._with_movement(site, fields)

    def codes(self, name: str) -> tuple[str, ...]:
        given = self._given.get(self._states.split(name)[0], {}) | self._given.get(name, {})
        return tuple(given["codes"].names("`codes`")) if "codes" in given else ()

    def _warn_of_idle_settings(self, name: str, own: Mapping[str, Entry], has_reach: bool) -> None:
        if "survival" in own and not has_reach:
            self._warnings.append(
                f"{own['survival'].place}: the survival of {name} is unused. Survival runs from "
                f"a site to the next ones, and nothing lies below {name}."
            )
        for key in ("detection", "lines"):
            if key in own and name not in self._entered:
                self._warnings.append(
                    f"{own[key].place}: `{key}` of the site {name} is unused: no path leads to it."
                )

    def _lines(self, name: str, fields: Mapping[str, Entry], suffix: str) -> tuple[Line, ...]:
        detection = _setting(fields, "detection", name)
        listed = _line_entries(fields)
        if not listed:
            return (Line(name, self._states.split(name)[0], detection, self.codes(name)),)
        if "codes" in fields:
            raise fields["codes"].error(
                f"{name} has lines, so each code must belong to one of them.",
                f"Write `lines: {{{next(iter(listed))}: [code, code], ...}}`.",
            )
        if isinstance(detection, float) and detection > 0 and len(listed) > 1:
            raise fields["detection"].error(
                f"{name} has lines, so a fixed detection could mean each line or all together.",
                f"Fix it for each line, as in `{next(iter(listed))}: {{detection: 0.9}}`.",
            )
        lines = []
        for line, inline in listed.items():
            given = self._given.get(line, {})
            codes = (*(inline.names("`lines`") if inline else ()), *self.codes(line))
            setting = _setting(given, "detection", line) if "detection" in given else detection
            lines.append(Line(line + suffix, self._states.split(line)[0], setting, codes))
        return tuple(lines)

    def _detection_from(self, name: str, entry: Entry | None) -> dict[str, Setting]:
        if entry is None:
            return {}
        above = Names(start for start, ends in self._arms.items() if name in ends)
        return {
            above.require(start.strip(), item.place, f"route into {name} from"): read_setting(
                item, f"The detection of {name} from {start}"
            )
            for key, item in expand_mapping(entry, "`detection_from`", self._states)
            for start in key.split(",")
        }

    def _outcomes(self, name: str, entry: Entry | None, suffix: str) -> tuple[Outcome, ...]:
        if entry is None:
            return ()
        rates: dict[str, Setting] = dict.fromkeys([] if entry.is_mapping else entry.names(name))
        if entry.is_mapping:
            listed = entry.mapping("`outcomes`").items()
            rates = {label: read_setting(rate, f"The rate of {label}") for label, rate in listed}
        outcomes = []
        for label, rate in rates.items():
            start = self._site_names.find(label + suffix)
            if start in self._entered:
                raise entry.error(
                    f"The outcome '{label}' is also a site that a path leads to.",
                    f"Give it a name of its own, such as {name}_T, and start a path there.",
                )
            outcomes.append(Outcome(start or label + suffix, rate, diverts=start is not None))
        return tuple(outcomes)

    def _start_date(self, physical: str, state: str, cutoffs: Entry | None) -> str | None:
        dates = cutoffs.mapping("`cutoffs`") if cutoffs else {}
        for key, date in dates.items():
            self._site_names.require(f"{physical}:{key}", date.place, "state")
        return dates[state].text("A cut-off date") if state in dates else None

    def _with_movement(self, site: Site, fields: Mapping[str, Entry]) -> Site:
        if "stands_for" in fields:
            _refuse_beside(fields, "stands_for", ("survival", "routing", "weights"))
            real = self._real_site(fields["stands_for"])
            return dataclasses.replace(site, stands_for=real, outcomes=())
        if "weights" in fields:
            _refuse_beside(fields, "weights", ("survival", "routing"))
            weights = _by_arm(site, fields["weights"])
            if missing := [arm for arm in site.arms if arm not in weights]:
                raise fields["weights"].error(
                    f"{site.name} has no weight for its edge to {missing[0]}.",
                    "Give every edge a weight; a free one can be a name under `parameters`.",
                )
            return dataclasses.replace(site, weights=weights)
        routing = fields.get("routing")
        if routing is None:
            return site
        if len(site.arms) < 2:
            raise routing.error(f"{site.name} is not a fork.", "Remove its `routing`.")
        if routing.is_mapping:
            return dataclasses.replace(site, fixed_routes=_fixed_routes(site, routing))
        tie = read_setting(routing, f"The routing of {site.name}")
        if tie is not None and not isinstance(tie, str):
            raise routing.error(
                f"A fixed route share at {site.name} must say which route.",
                f"Write `routing: {{{site.arms[0]}: {tie}}}`.",
            )
        return dataclasses.replace(site, routing=tie)


def read_covariates(entry: Entry | None) -> dict[str, float | str]:
    values: dict[str, float | str] = {}
    for name, item in entry.mapping("Covariates").items() if entry else ():
        number = as_number(item.text(name))
        values[name] = item.text(name) if number is None else number
    return values


def _line_entries(fields: Mapping[str, Entry]) -> dict[str, Entry | None]:
    entry = fields.get("lines")
    if entry is None:
        return {}
    if entry.is_mapping:
        return dict(entry.mapping("`lines`"))
    names = entry.names("`lines`")
    if len(set(names)) < len(names):
        raise entry.error("A line is listed twice.", "Give each line a name of its own.")
    return dict.fromkeys(names)


def _setting(fields: Mapping[str, Entry], key: str, name: str) -> Setting:
    return read_setting(fields[key], f"The {key} of {name}") if key in fields else None


def _fate(entry: Entry | None) -> str:
    if entry is not None and entry.value not in ("known", "unknown", "dead"):
        raise entry.error("`fate` is known, unknown or dead.", "Write `fate: known`.")
    return "unknown" if entry is None else str(entry.value)


def _refuse_beside(fields: Mapping[str, Entry], key: str, others: tuple[str, ...]) -> None:
    for other in others:
        if other in fields:
            raise fields[other].error(f"`{key}` already settles `{other}`.", f"Remove `{other}`.")


def _by_arm(site: Site, entry: Entry) -> dict[str, Entry]:
    arms = Names(site.arms)
    return {
        arms.require(arm, item.place, f"route from {site.name} to"): item
        for arm, item in entry.mapping(f"The routes of {site.name}").items()
    }


def _fixed_routes(site: Site, entry: Entry) -> dict[str, float]:
    shares = {
        arm: read_probability(item, f"The share of {site.name} -> {arm}")
        for arm, item in _by_arm(site, entry).items()
    }
    total = sum(shares.values())
    if total > 1 + 1e-9 or (len(shares) == len(site.arms) and total < 1 - 1e-9):
        raise InputError(
            f"The fixed route shares of {site.name} add up to {total:g}.",
            "Make them add up to 1, or to less with a route left free.",
            entry.place,
        )
    return shares
