"""A person at 1.6 m whom the map does not show there. None may give an "all clear"."""

import numpy as np
from faults import Event

from hybrid_belief_ros.messages import fields

SETTINGS = {"classes": ["person", "chair"], "objects.moving": ["person"]}
END = 108.8  # Its step is a multiple of four.


def run(see, speed=0.2):
    """`see(step, x)` gives the id, class and position of each detection, or None for silence."""
    events = []
    for step in range(89):
        stamp, x = round(100 + step / 10, 6), speed * step / 10
        odometry = {
            "header": fields.header(stamp, "odom"),
            "child_frame_id": "base_link",
            "pose": {"pose": fields.pose((x, 0, 0))},
        }
        events.append(Event(stamp, "odometry", odometry))
        if (seen := see(step, x)) is not None:
            stamped = fields.header(stamp, "base_link")
            bearings = [
                {"object_id": n, "bearing": np.arctan2(left, ahead), "range": np.hypot(ahead, left)}
                for n, _, ahead, left in seen
            ]
            scores = [
                {"object_id": n, "scores": [0.95, 0.05] if c == "person" else [0.02, 0.98]}
                for n, c, *_ in seen
            ]
            events.append(Event(stamp, "bearings", {"header": stamped, "bearings": bearings}))
            events.append(
                Event(stamp, "classifications", {"header": stamped, "classifications": scores})
            )
    return events


def chair(x):
    return "c", "chair", 7.5 - x, 1.0


def person(name="p", distance=1.6):
    return name, "person", distance, 0.0


HAZARDS = {
    "dead detector": lambda k, x: [chair(x)] if k < 40 else None,
    "empty ids": lambda k, x: [chair(x)] if k < 60 else [("", *chair(x)[1:]), person("")],
    "one id for two people": lambda k, x: [person(distance=6.0), person()],
    "depth jumps": lambda k, x: [person(distance=1.6 if k % 4 else 7.5)],
    "a chair's id": lambda k, x: [chair(x)] if k < 80 else [person("c")],
    "a chair's id for long": lambda k, x: (
        [chair(x)] if k < 30 else [("c", "person", 3.36 - x, 0.0)]
    ),
    "no depth so near": lambda k, x: [chair(x), *[("p", "person", np.nan, 0.0)] * (k > 80)],
}
SOUND = {
    "a person far off": lambda k, x: [chair(x), person(distance=6.0)],
    "a person who has walked off": lambda k, x: [person(distance=1 + k / 15)],
    "nothing in view": lambda k, x: [chair(x)] * (k < 10),
}
