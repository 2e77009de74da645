"""The likelihood of a model with a walk, in words and symbols."""

from __future__ import annotations

from branchstan.families.routes.model.layout import Layout
from branchstan.families.routes.walk.graph import GONE, NONE, Factor, Step, Walk


def describe_walk(layout: Layout, walk: Walk) -> str:
    lines = [
        "log L = sum over animals of log chance(state before release, its records)",
        "",
        "chance(state, records) adds, over the steps from that state, the step's own chance times",
        "chance(next state, records left). A step that leaves a record must leave the next one.",
        "Braces give the history for which a value holds. The steps that can be taken are:",
        "",
    ]
    for state, steps in enumerate(walk.open_steps):
        own = [walk.steps[k] for k in steps]
        if any(step.target != GONE or step.moving for step in own):
            node = walk.leaving[state]
            lines.append(f"State {state}" + (f", leaving {layout.names[node]}" * (node != NONE)))
            lines += [f"  {_outcome(step)}: {_product(layout, step)}" for step in own]
    return "\n".join(lines)


def _outcome(step: Step) -> str:
    if step.target == GONE:
        return "never seen again"
    return f"to state {step.target}, " + (f"recorded as {step.record}" if step.record else "unseen")


def _product(layout: Layout, step: Step) -> str:
    return " ".join(_factor(layout, factor) for factor in step.moving + step.recording) or "1"


def _factor(layout: Layout, factor: Factor) -> str:
    value = layout.values[factor[0]]
    parts = (f"{name} {x if isinstance(x, str) else round(x)}" for name, x in value.history)
    name = value.name + (f"{{{', '.join(parts)}}}" if value.history else "")
    return f"(1 - {name})" if factor[1] else name
