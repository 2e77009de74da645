"""DABOM's model of the 2018 Tumwater Chinook, as a design."""

import networkx as nx
import pandas as pd

import branchstan as bs

# DABOM's Dirichlet(1) over k branches and staying is S ~ Beta(k, 1) with Dirichlet(1) shares.
SETTINGS = """
name: Tumwater 2018
sites:
  CHL_D, CHU_D, CHW_D, ICL_D, ICM_D, LWN_D, NAL_D, NAU_D, WTL_D: {survival: 1}
  CHL_D: {detection: 0}
  LNF: {detection: 1}
shared: [detection]
priors:
  S[TUM]: beta(4, 1)
  S[UWE]: beta(3, 1)
  S[ICL_U]: beta(2, 1)
"""


def _edges(shared, histories):
    """The study's tree, without the branches in which no fish was seen."""
    table = pd.read_csv(shared / "peers/tumwater_2018/node_parent_child.csv")
    tree = nx.DiGraph(table.sort_values("child").to_numpy().tolist())
    return [
        (parent, child)
        for parent, child in nx.dfs_edges(tree, "TUM")
        if histories[[child, *nx.descendants(tree, child)]].any(axis=None)
    ]


def model(shared, as_sampled=False):
    """With ``as_sampled``, no fish that was never seen in the UWE or ICL branch can be in it.

    DABOM's sampler updates one latent state at a time, and a fish cannot enter a branch that forks
    again without changing two at once. Its published draws therefore carry this constraint, which
    is the same as a perfect receiver at the mouth of each of those branches.
    """
    table = pd.read_csv(shared / "peers/tumwater_2018/cleaned_histories.csv")
    text = SETTINGS + "paths:\n" + "".join(f"  - {a} -> {b}\n" for a, b in _edges(shared, table))
    if as_sampled:
        text = text.replace("TUM -> UWE", "TUM -> UWE_gate -> UWE")
        text = text.replace("TUM -> ICL_D", "TUM -> ICL_gate -> ICL_D")
        text = text.replace("sites:", "sites:\n  UWE_gate, ICL_gate: {survival: 1, detection: 1}")
    design = bs.parse_design(text)
    seen = table.reindex(columns=list(design.sites), fill_value=0).astype(bool)
    assert seen.to_numpy().sum() == table.iloc[:, 2:].to_numpy().sum()
    for gate in ("UWE_gate", "ICL_gate") if as_sampled else ():
        seen[gate] = seen[list(design.resolver.below(gate))].any(axis=1)
    history = [" ".join(seen.columns[row]) for row in seen.to_numpy()]
    fish = pd.DataFrame({"history": history, "origin": table["origin"]})
    return bs.Model(design, fish, by="origin", prior="flat")


def expressions(design):
    """DABOM's name for each quantity, with ours and its group."""
    names = {}
    forks = {
        "TUM": ("TUM", ["CHL_D", "CHW_D", "ICL_gate", None, "UWE_gate"]),
        "ICL": ("ICL_U", ["ICM_D", "LNF"]),
        "UWE": ("UWE", ["LWN_D", "NAL_D", "WTL_D"]),
    }
    for index, group in enumerate("WH", 1):
        names |= {f"phi_{site}[{index}]": (f"S[{site}_U]", group) for site in ("CHL", "NAL")}
        for fork, (site, arms) in forks.items():
            ways = [*(arm and f"phi[{site}->{arm}]" for arm in arms), f"1 - S[{site}]"]
            names |= {f"psi_{fork}[{index},{k}]": (w, group) for k, w in enumerate(ways, 1) if w}
    return names | {f"{site}_p": (f"p[{site}]", "W") for site in design.sites}
