"""Edits of the graph: nodes and routes come and go."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import networkx as nx

from branchstan.base.errors import InputError, listing, suggest
from branchstan.editor.chains import Hop, Step, steps_of
from branchstan.editor.drawing import Drawing, Point
from branchstan.editor.edits import positions
from branchstan.editor.edits.naming import new_name
from branchstan.editor.edits.settings import forget_sites, put_setting, set_lines
from branchstan.editor.edits.sketch import Sketch
from branchstan.editor.placement import place
from branchstan.editor.text.patch import BY_HAND

KINDS = ("release", "site", "array", "junction")


def add(sketch: Sketch, kind: str, beside: str = "", at: Point | None = None) -> None:
    """A new node: below ``beside``, or above it if a release; or else on its own."""
    name = _new_node(sketch, kind, beside and sketch.node(beside))
    with _rewiring(sketch):
        if at or not beside:
            placement = place(sketch.drawing)
            spot = {name: at or positions.free_spot(placement)}
            positions.pin(sketch, placement, sketch.drawing.graph, spot)
        if beside:
            _write_route(sketch, *((name, beside) if kind == "release" else (beside, name)))
        _describe(sketch, name, kind)


def insert(sketch: Sketch, kind: str, start: str, end: str) -> None:
    """A new node in the middle of a route."""
    if kind == "release":
        raise InputError("Nothing leads into a release.", "Select the site that it leads to.")
    name = _new_node(sketch, kind, "")
    with _rewiring(sketch, {} if kind == "junction" else {end: name, start: name}):
        _reroute(sketch, start, end, (name,))
        if sketch.drawing.graph.has_edge(end, start):
            _reroute(sketch, end, start, (name,))
        _describe(sketch, name, kind)


def connect(sketch: Sketch, start: str, end: str) -> None:
    graph = sketch.drawing.graph
    if sketch.node(start) == sketch.node(end):
        raise InputError("A route needs two different ends.")
    if graph.has_edge(start, end):
        raise InputError(f"{start} already leads to {end}.")
    flow = nx.compose(graph, nx.DiGraph(sketch.drawing.diversions))
    if nx.has_path(flow, end, start) and not sketch.drawing.two_way:
        loop = " → ".join([*nx.shortest_path(flow, end, start), end])
        raise InputError(
            f"That would make a loop: {loop}.",
            "If animals do turn back, choose Both ways under Movement, in the Design tab.",
        )
    with _rewiring(sketch):
        # Beside the route that it reverses, it is written with `<->`.
        there, back = ((end,), (start,)), ((start,), (end,))
        sketch.change_hops(lambda hop: [hop, back] if hop == there else [hop])
        if not sketch.drawing.graph.has_edge(start, end):
            _write_route(sketch, start, end)


def set_two_way(sketch: Sketch, is_two_way: bool) -> None:
    sketch.put("two_way", "true" if is_two_way else "")


def disconnect(sketch: Sketch, start: str, end: str) -> None:
    with _rewiring(sketch):
        _reroute(sketch, start, end, ())


def delete(sketch: Sketch, names: list[str]) -> None:
    """Animals still pass where a receiver was, so the routes through it are kept."""
    for name in names:
        with _rewiring(sketch, gone=sketch.node(name)):
            _delete(sketch, name)


def set_junction(sketch: Sketch, name: str, is_junction: bool) -> None:
    """Take a site's receiver away, or give a junction one."""
    with _rewiring(sketch):
        if is_junction:
            forget_sites(sketch, {name, *sketch.drawing.lines(sketch.node(name))})
        _list_as_junction(sketch, name, is_junction)
        if (name in sketch.drawing.junctions) != is_junction:
            raise _shared_by_states(name)


def _delete(sketch: Sketch, name: str) -> None:
    drawing = sketch.drawing
    onward = tuple(drawing.graph.successors(name))
    forget_sites(sketch, {name, *drawing.lines(name)})
    _list_as_junction(sketch, name, False)
    positions.unpin(sketch, name)

    def bypassed(hop: Hop) -> list[Hop]:
        starts, ends = _swap(hop[0], name, ()), _swap(hop[1], name, onward)
        if set(starts).isdisjoint(ends):
            return [(starts, ends)]
        return [((start,), _swap(ends, start, ())) for start in starts]

    sketch.change_hops(bypassed)
    if name in sketch.drawing.graph:
        raise _shared_by_states(name)


def _new_node(sketch: Sketch, kind: str, after: str) -> str:
    if kind not in KINDS:
        raise InputError(f"There is no kind '{kind}'.", suggest(kind, KINDS))
    sketch.created = new_name(sketch.drawing, kind, after)
    return sketch.created


def _describe(sketch: Sketch, name: str, kind: str) -> None:
    if kind == "junction":
        _list_as_junction(sketch, name, True)
    elif kind == "array":
        set_lines(sketch, name, 2)


def _list_as_junction(sketch: Sketch, name: str, listed: bool) -> None:
    names = sketch.names("junctions")
    others = [other for other in names if sketch.drawing.spelled(other) != name]
    if listed != (others != names):
        sketch.put("junctions", [*others, name] if listed else others)


def _write_route(sketch: Sketch, start: str, end: str) -> None:
    """The first route from a site carries on the chain that ends there."""
    spelled, waiting = sketch.drawing.spelled, not sketch.drawing.graph.succ.get(start)
    written = False

    def extended(line: str) -> list[str]:
        nonlocal written
        if written or not waiting or tuple(map(spelled, steps_of(line)[-1])) != (start,):
            return [line]
        written = True
        return [f"{line} -> {end}"]

    sketch.change_lines(extended)
    if not written:
        sketch.change_lines(lambda line: [line], f"{start} -> {end}")


def _reroute(sketch: Sketch, start: str, end: str, through: Step) -> None:
    if not sketch.drawing.graph.has_edge(start, end):
        raise InputError(f"The diagram has no route from {start} to {end}.")

    def rerouted(hop: Hop) -> list[Hop]:
        starts, ends = hop
        if start not in starts or end not in ends:
            return [hop]
        own = ((start,), _swap(ends, end, through))
        return [own, (through, (end,)), (_swap(starts, start, ()), ends)]

    sketch.change_hops(rerouted)
    if sketch.drawing.graph.has_edge(start, end):
        raise _shared_by_states(f"The route from {start} to {end}")


def _swap(step: Step, name: str, others: Step) -> Step:
    return tuple(new for old in step for new in (others if old == name else (old,)))


def _shared_by_states(what: str) -> InputError:
    return InputError(f"{what} comes from a line that stands for several states.", BY_HAND)


@contextmanager
def _rewiring(sketch: Sketch, heirs: Mapping[str, str] = {}, gone: str = "") -> Iterator[None]:
    """After a change of routes, no other node may vanish, jump, or keep a share of a lost route."""
    before = sketch.drawing
    yield
    lost = [name for name in before.graph if name not in sketch.drawing.graph and name != gone]
    if stranded := [name for name in lost if before.states.split(name)[1]]:
        sketch.notes.append(f"{listing(stranded)} went too, having no other route.")
    lost = [name for name in lost if name not in stranded]
    if lost:
        stayed = [name for name in before.graph if name in sketch.drawing.graph]
        positions.pin(sketch, place(before), [*stayed, *lost])
    if any(sketch.drawing.graph.degree(name) for name in sketch.drawing.pinned):
        positions.pin(sketch, place(sketch.drawing), sketch.drawing.graph)
    _mend_routing(sketch, before, heirs)


def _mend_routing(sketch: Sketch, before: Drawing, heirs: Mapping[str, str]) -> None:
    after = sketch.drawing
    for site, fields in after.described.items():
        if "routing" not in fields or site not in before.graph or site not in after.graph:
            continue
        old, arms = (drawing.sites_beside(site, below=True) for drawing in (before, after))
        routing = fields["routing"].plain()
        if old == arms or (len(old) == len(arms) and isinstance(routing, str)):
            continue
        shares = {}
        for key, share in routing.items() if isinstance(routing, dict) else ():
            arm = before.spelled(key)
            shares[arm if arm in arms else heirs.get(arm, arm)] = share
        if shares and set(shares) <= set(arms) and len(arms) >= len(old):
            put_setting(sketch, site, "routing", shares)
        else:
            put_setting(sketch, site, "routing", "")
            sketch.notes.append(f"The routes from {site} changed, so its routing is free again.")
