"""Write a commented parameter file that suits a bag."""

from argparse import ArgumentParser, Namespace
from itertools import count
from pathlib import Path
from shlex import join
from shutil import copy2

from ..autoconfig.draft import Draft
from ..autoconfig.trial import run_trials
from ..autoconfig.wiring import choose_inputs
from ..core.drops import Drops
from ..core.errors import HybridBeliefError
from ..files.staging import staged_file
from ..recordings.bag import Bag
from ..recordings.params import parse_settings
from ..recordings.recording import open_recording
from .common import add_parameter_arguments, config_of, progress, say, warn


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="a bag, a bag's storage file, or a run folder")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the file to write")
    add_parameter_arguments(parser)


def run(options: Namespace) -> None:
    source, out = options.input, options.out
    if out.is_dir():
        raise HybridBeliefError(f"{out} is a folder; --out takes a file, such as my_robot.yaml")
    draft = Draft(given := config_of(options), parse_settings(options.set))
    if isinstance(recording := open_recording(source, given, Drops()), Bag):
        choose_inputs(recording, draft, progress)
    run_trials(source, draft, progress)
    text = draft.text(f"For {source.resolve().name}. docs/parameters.md lists every parameter.")
    if out.is_file() and out.read_bytes() != text.encode():
        names = (out.with_name(f"{out.name}.{n}.bak") for n in count(1))
        warn(f"the earlier {out} is kept as {copy2(out, next(o for o in names if not o.exists()))}")
    with staged_file(out) as file:
        file.write_text(text, encoding="utf-8")
    command = ["hybrid-belief", "replay", str(source), "--params", str(out), "--out", "results"]
    say(*text.splitlines(), "", f"wrote {out}; now run: {join(command)}")
