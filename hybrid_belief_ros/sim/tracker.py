"""A tracker as robots have them: it forgets ids, reuses them, misses objects and sees ghosts."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.inputs import Bearing, Classification, Frame


@dataclass(frozen=True)
class Tracker:
    """Turns frames that have true ids into those that a real detector and tracker would give."""

    forget: float = 3.0
    """Seconds unseen after which an object gets a new id."""
    reuse: float = 0.0
    """The probability that a new id is one that has been used before."""
    miss: float = 0.0
    """The probability of missing an object in a frame."""
    ghosts: float = 0.0
    """False tracks begun in a frame, on average. Each lasts a frame or a few."""
    seed: int = 0
    truth: dict[tuple[float, str], str] = field(default_factory=dict)
    """The real object behind each stamp and id that has been given out. A ghost's is empty."""
    swap: float = 0.0
    """The probability that two of the objects in a frame exchange their ids from then on."""
    gives_ids: bool = True
    """False for a detector with no tracker, whose ids are all empty."""

    def track(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Yields the frames, which must have true ids, as this tracker would report them."""
        rng = np.random.default_rng([self.seed, 8])
        numbers = itertools.count(1)
        live: dict[str, tuple[float, str]] = {}  # By true id: the last stamp, and the id given.
        free: list[str] = []
        ghosts: list[tuple[Bearing, Classification]] = []
        for frame in frames:
            free += [
                live.pop(k)[1] for k, (t, _) in list(live.items()) if frame.stamp - t > self.forget
            ]
            ghosts = [each for each in ghosts if rng.random() < 0.5]
            ghosts += [
                _ghost(frame, rng)
                for _ in range(rng.poisson(self.ghosts))
                if frame.classifications and frame.bearings
            ]
            real = dict.fromkeys(each.object_id for each in frame.sightings)
            ids = {}
            followed = [name for name in real if name in live]
            if self.swap and len(followed) > 1 and rng.random() < self.swap:
                one, other = rng.choice(followed, 2, replace=False).tolist()
                live[one], live[other] = live[other], live[one]
            for name in (
                *(n for n in real if rng.random() >= self.miss),
                *(b.object_id for b, _ in ghosts),
            ):
                if name in live:
                    ids[name] = live[name][1]
                else:
                    ids[name] = (
                        free.pop(0) if free and rng.random() < self.reuse else f"t{next(numbers)}"
                    )
                live[name] = frame.stamp, ids[name]
                self.truth[frame.stamp, ids[name]] = name if name in real else ""
            if not self.gives_ids:
                ids = dict.fromkeys(ids, "")
            bearings = *frame.bearings, *(each for each, _ in ghosts)
            outputs = *frame.classifications, *(each for _, each in ghosts)
            yield replace(
                frame,
                bearings=tuple(
                    replace(b, object_id=ids[b.object_id]) for b in bearings if b.object_id in ids
                ),
                classifications=tuple(
                    replace(c, object_id=ids[c.object_id]) for c in outputs if c.object_id in ids
                ),
            )


def _ghost(frame: Frame, rng: np.random.Generator) -> tuple[Bearing, Classification]:
    """A false detection near one of the frame's real sightings, with a low score."""
    like = frame.bearings[rng.integers(len(frame.bearings))]
    name = f"ghost {rng.random()}"
    distance = like.range and like.range * rng.uniform(0.5, 1.2)
    bearing = math.remainder(like.bearing + rng.uniform(-0.6, 0.6), math.tau)
    label = str(rng.choice(frame.named_classes()))
    return Bearing(name, bearing, distance), Classification(name, {label: rng.uniform(0.3, 0.7)})
