"""rclpy messages from plain fields, and the estimator's outputs from rclpy messages."""

import array
from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..belief.hypotheses import Assignment
from ..core.arrays import Floats
from ..core.errors import HybridBeliefError
from ..core.outputs import Belief, Hypothesis, ObjectBelief
from ..messages.fields import PLANAR_AXES, planar, seconds
from ..messages.masks import Occupancy
from .runtime import message_type

_Z_VARIANCE = 2 * 6 + 2  # Its place in a pose's 6 by 6 covariance.


def build(kind: Any, fields: Mapping[str, Any]) -> Any:
    """Makes a message of this type from plain fields.

    Every number is cast to its field's type, because rclpy would send an int in a float field as
    garbage.
    """
    casts = _casts(kind)
    return kind(**{name: casts[name](value) for name, value in fields.items()})


def build_in_steps(kind: Any, fields: Mapping[str, Any]) -> Generator[None, None, Any]:
    """The same, with a step for each of its objects or markers."""
    if (name := next((n for n in ("objects", "markers") if n in fields), None)) is None:
        return build(kind, fields)
    message, cast, items = build(kind, {**fields, name: []}), _casts(kind)[name], []
    for each in fields[name]:
        items += cast([each])
        yield
    setattr(message, name, items)
    return message


@cache
def _casts(kind: Any) -> dict[str, Any]:
    return {name: _cast(text) for name, text in kind.get_fields_and_field_types().items()}


def _cast(type_text: str) -> Any:
    if type_text == "sequence<double>":
        return lambda values: array.array("d", np.asarray(values, dtype=float).tobytes())
    if type_text == "sequence<int8>":
        return lambda values: array.array("b", np.asarray(values, dtype=np.int8).tobytes())
    if type_text == "sequence<uint8>":
        return lambda values: array.array("B", values)
    if type_text.endswith(("]", ">")):
        each = _cast(type_text.removeprefix("sequence<").removesuffix(">").partition("[")[0])
        return lambda values: [each(value) for value in values]
    if "/" in type_text:
        nested = message_type(type_text.replace("/", "/msg/"))
        return lambda fields: build(nested, fields)
    return {"double": float, "float": float, "boolean": bool, "string": str}.get(type_text, int)


def read_assignments(messages: Iterable[Any]) -> list[Assignment]:
    result: list[Assignment] = []
    for each in messages:
        if not len(each.objects) == len(each.classes) == len(set(each.objects)):
            raise HybridBeliefError(
                "an assignment needs one class for each of its distinct objects"
            )
        result.append(dict(zip(each.objects, each.classes, strict=True)))
    return result


def read_belief(message: Any) -> Belief:
    hypotheses = tuple(
        Hypothesis(tuple(h.classes), h.probability_lower, h.probability_upper)
        for h in message.hypotheses
    )
    return Belief(
        seconds(message.header.stamp),
        tuple(message.objects),
        hypotheses,
        message.pruned_mass_lower,
        message.pruned_mass_upper,
        message.exact,
        message.certified,
        message.effective_samples,
    )


def read_objects(message: Any) -> list[ObjectBelief]:
    return [
        ObjectBelief(
            each.object_id,
            np.array(planar(each.pose.pose)),
            np.reshape(each.pose.covariance, (6, 6))[PLANAR_AXES],
            each.placed,
            np.array(each.probability_lower),
            np.array(each.probability_upper),
            np.array(each.heading_probabilities),
            each.effective_samples,
            z=each.pose.pose.position.z if each.pose.covariance[_Z_VARIANCE] else None,
            z_variance=each.pose.covariance[_Z_VARIANCE] or None,
        )
        for each in message.objects
    ]


def with_states(objects: Sequence[ObjectBelief], message: Any) -> list[ObjectBelief]:
    """From an ObjectStateArray. An object that it lacks is left out."""
    states = {each.object_id: each for each in message.objects}
    return [
        replace(o, existence=s.existence, moving=s.moving, velocity=(s.velocity.x, s.velocity.y))
        for o in objects
        if (s := states.get(o.object_id))
    ]


def read_path(message: Any) -> Floats:
    return np.reshape([(seconds(p.header.stamp), *planar(p.pose)) for p in message.poses], (-1, 4))


def read_grid(message: Any) -> Occupancy:
    info, corner = message.info, message.info.origin.position
    percent = np.asarray(message.data, np.int8).reshape(info.height, info.width)
    return Occupancy((corner.x, corner.y), info.resolution, percent)
