"""Beliefs as lines of text."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.outputs import Belief, Change, ObjectBelief
from ..messages import style
from .history import naive_probabilities

_MOST_OBJECTS = 20


def printable(text: str) -> str:
    """One line, in which no id or file name can drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def belief_summary(belief: Belief) -> str:
    if not belief.hypotheses:
        return "no hypotheses"
    best = belief.hypotheses[0].probability_lower
    naive = naive_probabilities(belief)[0]
    return (
        f"best hypothesis {style.at_least(best)} (naive pruning: {naive:.3f}), "
        f"pruned mass {style.at_most(belief.pruned_mass_upper)}"
    )


def census(objects: Sequence[ObjectBelief]) -> str:
    """Empty if all are certain, as with known ids."""
    real = [each for each in objects if each.existence >= style.REAL]
    moving = sum(each.moving > 0.5 for each in real)
    doubtful = len(objects) - len(real)
    if all(each.existence == 1 for each in objects):
        return ""
    return f"{len(real) - moving} still, {moving} moving, {doubtful} probably not real"


def health_summary(health: Mapping[str, Any]) -> str:
    codes = ", ".join(dict.fromkeys(each["code"] for each in health["findings"]))
    if not health["ok"]:
        return f"health: DO NOT TRUST THIS MAP ({codes})"
    return f"health: ok, with findings ({codes})" if codes else "health: ok"


def noise_figures(noise: Mapping[str, Any], brief: bool = False) -> dict[str, str]:
    """The learned noise as text, by name.

    Each systematic error is given with its sigma. `brief` leaves those out, since the findings name
    them.
    """
    figures: dict[str, str] = {}
    for name, each in noise.items():
        if (sigma := noise.get(f"{name}.sigma")) is not None:
            figures |= {} if brief else {name: f"{each:.3g} ± {sigma:.1g}"}
        elif name.removesuffix(".sigma") not in noise.keys() - {name}:
            figures[name] = ", ".join(f"{v:.2g}" for v in np.atleast_1d(each))
    return figures


def object_lines(objects: Sequence[ObjectBelief], classes: Sequence[str]) -> list[str]:
    real = [each for each in objects if each.existence >= style.REAL]
    lines, shown = [], real[:_MOST_OBJECTS]
    width = max((len(each.object_id) for each in shown), default=0)
    for each in shown:
        top = [
            (c, p) for rank, (c, p) in enumerate(style.likeliest(each, 3)) if p >= 0.01 or not rank
        ]
        named = ", ".join(f"{classes[c]} {style.percent(p)}" for c, p in top)
        lines.append(
            f"  {each.object_id:<{width}}  ({each.pose[0]:7.2f}, {each.pose[1]:7.2f})  {named}"
            + (", moving" if each.moving > 0.5 else "")
        )
    rest = {"more": len(real) - len(shown), "that are probably not real": len(objects) - len(real)}
    return lines + [f"  and {count} {words}" for words, count in rest.items() if count]


def change_lines(changes: Sequence[Change]) -> list[str]:
    def line(change: Change) -> str:
        here, old = (
            "({:.2f}, {:.2f})".format(*o) for o in (change.position, change.old_position or (0, 0))
        )
        words = {"appeared": f"at {here}", "went": f"from {here}", "moved": f"from {old} to {here}"}
        return f"{change.class_name} {change.object_id} {change.kind} {words[change.kind]}".strip()

    return list(map(line, changes))
