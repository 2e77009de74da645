"""How many hits stand behind each record that was kept, so that lone ones can be judged."""

from __future__ import annotations

import numpy as np
import pandas as pd

from branchstan.data.routes.cleaning import CleanHits
from branchstan.data.routes.quality import flag
from branchstan.design.network import Network

# Beyond this, more hits make a record no surer.
_MANY = 10


def count_hits(
    clean: CleanHits, network: Network, kept: np.ndarray, times: pd.DataFrame
) -> pd.DataFrame:
    """site, last, hits and animals. `last` says that the animal has no later record."""
    place_of = {
        name: network.nodes[network.lines_of(name)[0]].physical if node.kind == "receiver" else ""
        for name, node in network.nodes.items()
    }
    places = pd.Index(list(dict.fromkeys(["", *place_of.values()])))
    of_option = places.get_indexer([place_of[o[0]] if o else "" for o in clean.places.options])
    live = np.flatnonzero(clean.live)
    keys = clean.animals[live].astype(np.int64) * len(places) + of_option[clean.options[live]]
    weights = clean.hits["n"].to_numpy()[live] if "n" in clean.hits else np.ones(len(live))
    # What people wrote down is never a false detection.
    sure = (flag(clean.hits, "handled") | flag(clean.hits, "removed"))[live]
    visit, visits = pd.factorize(keys)
    totals = np.append(np.bincount(visit, np.where(sure, _MANY, weights)), 0)

    codes, nodes = pd.factorize(times["node"])
    animal = times["animal"].to_numpy()
    own = kept[animal] * len(places) + places.get_indexer([place_of[n] for n in nodes])[codes]
    arrives = np.diff(own, prepend=-1) != 0
    sites = np.array([network.nodes[name].site for name in nodes], object)
    hits = np.minimum(totals[pd.Index(visits).get_indexer(own[arrives])], _MANY).astype(np.int64)
    last = np.diff(animal[arrives], append=-1) != 0
    heard = (hits > 0) & (own[arrives] % len(places) > 0)
    kinds = (codes[arrives] * 2 + last) * (_MANY + 1) + hits
    kinds, animals = np.unique(kinds[heard], return_counts=True)
    stay, hits = np.divmod(kinds, _MANY + 1)
    columns = {"site": sites[stay // 2], "last": stay % 2 == 1, "hits": hits, "animals": animals}
    return pd.DataFrame(columns).groupby(["site", "last", "hits"], as_index=False).sum()
