"""What a program written against a release can rely on, as plain data.

A later release may add entries. It may not change or remove one.
"""

import argparse
import inspect
import re
from contextlib import suppress
from unittest.mock import patch

from helpers import ROOT

import hybrid_belief_ros
from hybrid_belief_ros.cli.main import main


def surface():
    return {
        "library": library(),
        "commands": commands(),
        "parameters": hybrid_belief_ros.Config().to_parameters(),
        "interfaces": interfaces(),
        "topics and services": topics_and_services(),
        "files": {
            str(file.relative_to(ROOT)): True
            for folder in ("launch", "config")
            for file in sorted((ROOT / folder).rglob("*.*"))
            if file.suffix != ".pyc"
        },
    }


def arguments(function):
    """An argument's place is recorded only if a caller can give it by position."""
    return {
        each.name: {
            "place": place if each.kind is each.POSITIONAL_OR_KEYWORD else None,
            "default": "required" if each.default is each.empty else repr(each.default),
        }
        for place, each in enumerate(inspect.signature(function).parameters.values())
    }


def library():
    result = {}
    for name in hybrid_belief_ros.__all__:
        value = getattr(hybrid_belief_ros, name)
        with suppress(ValueError):  # An exception class has no signature.
            result[name] = arguments(value)
        result.setdefault(name, {})
        if hasattr(value, "_fields"):  # Callers unpack a tuple, so it cannot grow.
            result[name]["unpacks to"] = list(value._fields)
        for member, each in vars(value).items():
            if member[0] != "_" and (inspect.isroutine(each) or isinstance(each, property)):
                is_call = not isinstance(each, property)
                result[f"{name}.{member}"] = arguments(getattr(value, member)) if is_call else {}
    return result | {f"Slam().{n}": {} for n in vars(hybrid_belief_ros.Slam()) if n[0] != "_"}


def commands():
    with (
        patch.object(
            argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
        ) as parse,
        suppress(SystemExit),
    ):
        main([])
    (group,) = parse.call_args.args[0]._subparsers._group_actions
    return {
        name: {
            word: {
                "default": "required" if action.required else repr(action.default),
                "values": action.nargs,
                "choices": dict.fromkeys(action.choices or (), True),
            }
            for action in parser._actions
            for word in action.option_strings or [action.dest]
        }
        for name, parser in group.choices.items()
    }


def interfaces():
    """Lists, which must stay equal: any change of fields alters a type's hash."""
    return {
        file.name: [
            " ".join(words)
            for line in file.read_text().splitlines()
            if (words := line.partition("#")[0].split())
        ]
        for file in sorted([*ROOT.glob("msg/*.msg"), *ROOT.glob("srv/*.srv")])
    }


def topics_and_services():
    """From the manual, which nodes/test_nodes.py holds equal to the running nodes."""
    manual = (ROOT / "docs" / "ros.md").read_text(encoding="utf-8")
    return dict(re.findall(r"^\| `(\S+)` \| `(\w+/(?:msg|srv)/\w+)`", manual, re.M))
