"""One fish's passes to its last ascent, by the rules of Buchanan (2005, section 3.2.2)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from branchstan.base.errors import listing
from branchstan.data.routes.quality import AFTER_REMOVAL
from branchstan.lifecycle.passes import Pass
from branchstan.lifecycle.river import FALLEN, RadioModel, River, stages

FELL_BACK = "fell back"
REPEATED = "fell back, as shown only by a repeated site"
TRIBUTARY_MERGED = "visits to one tributary merged"
TRAP_RECODED = "trap capture taken as a detection"
NOT_IN_MODEL = "records that the model does not use"
REMOVAL_IGNORED = "removed, but counted as lost"
_MARKER = "FB"


@dataclass(frozen=True)
class Reduced:
    history: str
    removed: bool
    # Reason and detail.
    changes: tuple[tuple[str, str], ...]


class Reducer:
    def __init__(self, river: River, model: RadioModel, tributaries_first: bool) -> None:
        self._release, self._model = river.release, model
        self._tributaries_first = tributaries_first
        whole, used = stages(river), stages(river, model)
        sites = [site for stage in whole for site in (*stage.arrays, stage.tributary) if site]
        self._rank = {site: rank for rank, site in enumerate(sites[1:])}
        self._tributaries = {stage.tributary for stage in whole}
        self._last_tributary = whole[-1].tributary
        self._base_of = {s.arrays[1]: s.arrays[0] for s in whole if len(s.arrays) > 1}
        self._used = {site for stage in used for site in (*stage.arrays, stage.tributary)}

    def __call__(self, passes: Sequence[Pass]) -> Reduced:
        changes: dict[str, str] = {}
        unused: list[str] = []
        kept, removed = self._until_removal(passes, changes)
        sites = self._sites(kept, changes, unused)
        if self._tributaries_first:
            sites = self._without_stopovers(sites, unused)
        ascent, stepped_down = self._last_ascent(sites)
        fell_back = _MARKER in ascent
        ascent = self._without_stopovers(ascent, unused)
        unused += [site for site in ascent if site not in self._used and site != _MARKER]
        ascent = [site for site in ascent if site in self._used or site == _MARKER]
        # The models have no way to fall back with nothing but the last tributary still to come.
        if fell_back and (
            not self._model.fallback or ascent[-2:] == [_MARKER, self._last_tributary]
        ):
            ascent.remove(_MARKER)
        if fell_back:
            seen = " ".join([self._release, *(each.name for each in passes)])
            detail = f"seen at {seen}; kept {' '.join([self._release, *ascent])}"
            changes[FELL_BACK if stepped_down else REPEATED] = detail
        if unused:
            changes[NOT_IN_MODEL] = listing(dict.fromkeys(unused), 40)
        if removed and not self._model.censoring:
            changes[REMOVAL_IGNORED] = f"at {kept[-1].site}"
        return Reduced(
            self._written(ascent), removed and self._model.censoring, tuple(changes.items())
        )

    def _until_removal(
        self, passes: Sequence[Pass], changes: dict[str, str]
    ) -> tuple[Sequence[Pass], bool]:
        end = next((position for position, each in enumerate(passes) if each.removed), None)
        if end is None:
            return passes, False
        site = passes[end].site
        if later := dict.fromkeys(each.name for each in passes[end:] if each.site != site):
            changes[AFTER_REMOVAL] = f"seen at {listing(later)} after its removal at {site}"
        return passes[: end + 1], True

    def _sites(
        self, passes: Sequence[Pass], changes: dict[str, str], unused: list[str]
    ) -> list[str]:
        """The sites in turn. A repeat is left only where it is a sign of fallback."""
        sites: list[str] = []
        just_trapped = False
        for each in passes:
            if each.site not in self._rank:
                unused.append(each.name)
                continue
            again = sites[-1:] == [each.site]
            if each.name != each.site and not self._model.censoring:
                unused.append(each.name)
                just_trapped |= again
                continue
            if each.trapped:
                changes[TRAP_RECODED] = f"at {each.site}"
            if again and each.site in self._tributaries:
                changes[TRIBUTARY_MERGED] = f"at {each.site}"
            elif not (again and (each.trapped or each.removed or just_trapped)):
                sites.append(each.site)
            just_trapped = each.trapped
        return sites

    def _without_stopovers(self, sites: list[str], unused: list[str]) -> list[str]:
        """Drop the tributary records that the model cannot hold."""
        if self._model.tributaries == "returns":
            return sites
        final = sites[-1:] if self._model.tributaries == "exits" else []
        earlier = sites[: len(sites) - len(final)]
        unused += [site for site in earlier if site in self._tributaries]
        return [site for site in earlier if site not in self._tributaries] + final

    def _last_ascent(self, sites: list[str]) -> tuple[list[str], bool]:
        """Each record deletes those at or above it. Also, whether the fish was seen to go down."""
        ascent: list[str] = []
        first_deleted, stepped_down = None, False
        for site in sites:
            if ascent and self._rank[ascent[-1]] >= self._rank[site]:
                stepped_down |= ascent[-1] != site
                # A base and a top must come from the same passage.
                lowest = self._rank[self._base_of.get(site, site)]
                while ascent and self._rank[ascent[-1]] >= lowest:
                    ascent.pop()
                if first_deleted is None or len(ascent) < first_deleted:
                    first_deleted = len(ascent)
            ascent.append(site)
        if first_deleted is not None:
            ascent.insert(first_deleted, _MARKER)
        return ascent, stepped_down

    def _written(self, ascent: list[str]) -> str:
        cut = ascent.index(_MARKER) if _MARKER in ascent else len(ascent)
        fallen = [f"{site}:{FALLEN}" for site in ascent[cut + 1 :]]
        return " ".join([self._release, *ascent[:cut], *fallen])
