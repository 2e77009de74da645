"""A draft fits its own files, in every layout and format, and with every animal in them."""

import numpy as np
import pandas as pd
import pytest
from drafting import rivers
from drafting.helpers import run

import branchstan as bs


def save(table, name):
    table.to_csv(name, index=False)
    return name


# Each writes a study into the current folder, and gives the arguments of `init` and of `fit`.
def detections(river, hits, tags):
    return ([save(rivers.with_releases(hits, tags).sample(frac=1, random_state=0), "d.csv")],) * 2


def tag_list(river, hits, tags):
    return ([save(hits, "d.csv"), "--tags", save(tags, "tags.csv")],) * 2


def tag_list_with_no_sites(river, hits, tags):
    return tag_list(river, hits, tags.drop(columns="site"))


def vue(river, hits, tags):
    hits = hits.set_axis(["Transmitter", "Receiver", "Date and Time (UTC)"], axis=1)
    return ([*tag_list(river, hits, tags)[0], "--time-zone", "UTC"],) * 2


def erddap(river, hits, tags):
    columns = ["fish_id", "receiver_general_location", "first_time"]
    return ([save(rivers.with_releases(hits, tags).set_axis(columns, axis=1), "d.csv")],) * 2


def ptagis(river, hits, tags):
    rows = rivers.with_releases(hits.assign(kind="Observation"), tags.assign(kind="Mark"))
    columns = ["Tag Code", "Event Site Code Value", "Event Date Time Value", "Event Type Name"]
    return ([save(rows.set_axis(columns, axis=1), "d.csv")],) * 2


def parent_child(river, hits, tags):
    lines = {line: site for site, lines in river.lines.items() for line in lines}
    table = pd.DataFrame(list(river.graph.edges), columns=["parent", "child"])
    hits = hits.assign(site=hits["site"].map(lines))
    return [save(table, "tree.csv")], tag_list(river, hits, tags)[1]


def actel(river, hits, tags):
    stations = [(line, site, "Hydrophone") for site, lines in river.lines.items() for line in lines]
    stations += [(site, "|".join(river.graph[site]), "Release") for site in river.releases]
    save(pd.DataFrame(stations, columns=["Station.name", "Array", "Type"]), "spatial.csv")
    with open("spatial.txt", "w") as file:
        file.writelines(f"{a} -- {b}\n" for a, b in river.graph.edges if a in river.lines)
    serials = {station[0]: 1000 + i for i, station in enumerate(stations)}
    signals = {tag: 5000 + i for i, tag in enumerate(tags["tag"])}
    deployed = pd.DataFrame({"Receiver": serials.values(), "Station.name": serials.keys()})
    save(deployed.assign(Start="2022-01-01 00:00", Stop="2023-01-01 00:00"), "deployments.csv")
    released = {"Release.date": tags["time"], "Release.site": tags["site"]}
    save(pd.DataFrame(released).assign(Signal=signals.values()), "biometrics.csv")
    heard = {"Timestamp": hits["time"], "Receiver": hits["site"].map(serials)}
    heard |= {"CodeSpace": "R64K", "Signal": hits["tag"].map(signals)}
    save(pd.DataFrame(heard), "detections.csv")
    return ["."], [".", "--time-zone", "UTC"]


def histories(river, hits, tags):
    return ([save(rivers.histories_of(hits, tags), "h.csv")],) * 2


def counts(river, hits, tags):
    return ([save(rivers.counts_of(rivers.histories_of(hits, tags)), "c.csv")],) * 2


RAW = [detections, tag_list, tag_list_with_no_sites, vue, erddap, ptagis, parent_child, actel]


def animals_fitted(drafting, fitting):
    assert run("init", *drafting, "--out", "design.yaml") == 0
    assert run("fit", "design.yaml", *fitting, "--method", "mle", "--out", "out/fit") == 0
    return bs.load_fit("out/fit").routes.n_animals


@pytest.mark.parametrize("write_study", [*RAW, histories, counts])
def test_init_then_fit(write_study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(list(write_study.__name__.encode()))
    river = rivers.make_river(rng.choice(list(rivers.SHAPES)), rng)
    habits = {"strays": 0.1, "turning": 0.1} if write_study in RAW else {}
    hits, tags = rivers.swim(river, rng, 40, either_order=write_study is not counts, **habits)
    assert animals_fitted(*write_study(river, hits, tags)) == len(tags)


def random_study(rng, raw):
    """Any river, with a few fish or many, poor receivers or good, and false detections."""
    worst = rng.uniform(0.1, 0.8)
    river = rivers.make_river(rng.choice(list(rivers.SHAPES)), rng, detection=(worst, 1))
    habits = {"strays": rng.uniform(0, 0.2), "turning": rng.uniform(0, 0.2)} if raw else {}
    hits, tags = rivers.swim(river, rng, rng.choice([6, 15, 60]), either_order=raw, **habits)
    if raw:
        false = hits.sample(min(3, len(hits)), random_state=rng)
        false["site"] = rng.choice([*hits["site"].unique(), "Elsewhere"], len(false))
        hits = pd.concat([hits, false.assign(time=false["time"] + pd.Timedelta(minutes=1))])
    return hits, tags


def animals_admitted(source, **reading):
    design = bs.parse_design(bs.draft_design(source, **reading))
    return bs.assign_routes(design, bs.read_data(source, **reading)).n_animals


@pytest.mark.parametrize("seed", range(6))
def test_a_draft_of_any_river_admits_every_animal(seed):
    rng = np.random.default_rng(seed)
    hits, tags = random_study(rng, raw=True)
    assert animals_admitted(hits, tags=tags) == len(tags)
    assert animals_admitted(rivers.with_releases(hits, tags)) == len(tags)
    hits, tags = random_study(rng, raw=False)
    table = rivers.histories_of(hits, tags)
    assert animals_admitted(table) == animals_admitted(rivers.counts_of(table)) == len(tags)


def random_inp(rng):
    """The text of a MARK file, and its number of animals."""
    width, states = rng.integers(2, 7), list(rng.choice(["1", "AB", "BDR", "12", "A"]))
    lines, total = [], 0
    for _ in range(rng.integers(1, 12)):
        history = np.where(rng.random(width) < 0.4, rng.choice(states, width), "0")
        history[rng.integers(width)] = rng.choice(states)
        n, sign = rng.integers(1, 30), rng.choice([1, 1, 1, -1])
        lines.append(f"{''.join(history)} {sign * n};")
        total += n
    return "\n".join([*lines, f"{states[0] * 2:0<{width}} 1;\n"]), total + 1


def test_a_draft_of_any_mark_file_admits_every_animal(write):
    for seed in range(25):
        text, total = random_inp(np.random.default_rng(seed))
        assert animals_admitted(write("a.inp", text)) == total, text


def test_init_then_fit_with_states_that_come_late(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write("ms.inp", "BD0000 20;\nB0RD00 7;\nBD00R0 2;\n")
    assert animals_fitted([path], [path]) == 29
    assert list(bs.read_design("design.yaml").releases) == ["1B"]
