"""Make a run folder, with its truth and the parameters that suit it."""

import inspect
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core import limits
from ..core.errors import HybridBeliefError
from ..core.parsers import Parser, integer, number
from ..files.staging import staged_folder
from ..recordings.params import write_params
from ..recordings.run_folder import write_run_folder
from ..sim import scenarios
from ..sim.robots import faulty_robot, random_robot
from ..sim.tracker import Tracker
from ..sim.world import World, messages_of
from .common import progress, say

_SCENARIOS: dict[str, Callable[..., World]] = {
    "demo": scenarios.demo,
    "tracker": scenarios.tracker,
    "paper": scenarios.paper,
    "loop": scenarios.loop,
    "room": scenarios.room,
    "circuit": scenarios.circuit,
    "street": scenarios.street,
    "random": random_robot,
    "faulty": faulty_robot,
}
_DAY = 86_400.0
_SIZES = {
    "objects": (integer(1, limits.OBJECTS), "how many objects"),
    "classes": (integer(2, limits.CLASSES), "how many classes"),
    "steps": (integer(2, 1_000_000), "how many frames"),
    "sigma": (number(above=0.0), "the classifier's noise"),
    "seed": (integer(0, 2**32), "of the scene and the noise"),
}
_TRACKER = {
    "forget": (number(least=0.0), "seconds unseen after which the tracker gives a new id"),
    "reuse": (number(least=0.0, most=1.0), "the probability that a new id is an old one"),
    "miss": (number(least=0.0, most=1.0), "the probability of missing an object in a frame"),
    "ghosts": (number(least=0.0, most=100.0), "false tracks begun in a frame, on average"),
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the run folder")
    parser.add_argument(
        "--scenario",
        choices=_SCENARIOS,
        default="demo",
        help="demo: six objects (the default); tracker: a room with renewed ids, ghosts and a "
        "walker; paper: the paper's experiment; "
        "loop: a long mission; room: many laps of one room; "
        "circuit: a 300 m loop behind a tracker that forgets; "
        "street: a straight street of any length, behind a tracker; "
        "random: a whole robot and its surroundings, drawn from the seed; "
        "faulty: the same, with one or two faults",
    )
    parser.add_argument(
        "--revisit",
        action="store_true",
        help="the same place a day later: the robot wakes partway along, with zeroed odometry",
    )
    for name, (_, description) in (_SIZES | _TRACKER).items():
        parser.add_argument(f"--{name}", help=description)


def run(options: Namespace) -> None:
    make = _SCENARIOS[options.scenario]
    sizes = _given(options, _SIZES)
    for name in sizes.keys() - inspect.signature(make).parameters.keys():
        raise HybridBeliefError(f"--{name} is not for the {options.scenario} scenario")
    if (options.out / "odometry.csv").exists() and not (options.out / "params.yaml").exists():
        raise HybridBeliefError(
            f"{options.out} holds a run that was not simulated; choose another folder"
        )
    world = make(**sizes)
    if faults := _given(options, _TRACKER):
        tracker = replace(world.tracker or Tracker(seed=world.seed), **faults)
        world = replace(world, tracker=tracker, config=replace(world.config, association="tracks"))
    world = _a_day_later(world) if options.revisit else world
    with staged_folder(options.out) as out:
        sensed = world.messages()
        if options.revisit:
            sensed = messages_of(scenarios.zeroed(list(world.frames())))
        messages = progress(sensed, 3 * len(world.truth.trajectory), "messages")
        write_run_folder(out, messages, world.config.classes)
        world.truth.write(out)
        write_params(out / "params.yaml", world.config)
    say(f"wrote {options.out}; replay it with --params {options.out / 'params.yaml'}")


def _a_day_later(world: World) -> World:
    """The last two thirds of the path, with other noise and other ids."""
    if world.faults:
        raise HybridBeliefError("--revisit is not for the faulty scenario")
    path = world.truth.trajectory[len(world.truth.trajectory) // 3 :].copy()
    path[:, 0] += _DAY
    tracker = world.tracker and replace(world.tracker, seed=world.seed + 1, truth={})
    truth = replace(world.truth, trajectory=path)
    return replace(world, truth=truth, seed=world.seed + 1, tracker=tracker)


def _given(options: Namespace, flags: dict[str, tuple[Parser, str]]) -> dict[str, Any]:
    given = {name: value for name in flags if (value := getattr(options, name)) is not None}
    return {name: flags[name][0].read(value, f"--{name}") for name, value in given.items()}
