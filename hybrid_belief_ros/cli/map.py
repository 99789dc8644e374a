"""Export a saved map's objects, make a map from a survey, or merge maps."""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..core.errors import HybridBeliefError
from ..exchange.export import export_map
from ..exchange.merging import MapFit, merge_maps
from ..exchange.survey import convert_survey, is_given
from .common import add_parameter_arguments, config_of, say, warn


def add_arguments(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")

    export = actions.add_parser("export", help="write a map's objects as CSV or GeoJSON")
    export.set_defaults(action=_export)
    export.add_argument("map", type=Path, help="a saved map")
    export.add_argument("--out", type=Path, required=True, metavar="OBJECTS.csv", help="the file")
    export.add_argument(
        "--origin",
        type=float,
        nargs=2,
        metavar=("LATITUDE", "LONGITUDE"),
        help="write GeoJSON, with the map's origin here, in degrees",
    )
    export.add_argument(
        "--heading",
        type=float,
        metavar="DEGREES",
        help="the compass bearing of the map's x axis: 0 is north, and 90 is east",
    )
    export.add_argument(
        "--at",
        type=float,
        nargs=2,
        default=(0.0, 0.0),
        metavar=("X", "Y"),
        help="the point of the map that is at --origin, if it is not 0 0",
    )

    survey = actions.add_parser("import", help="make a map from a table of surveyed objects")
    survey.set_defaults(action=_import)
    survey.add_argument(
        "survey", type=Path, help="a CSV with x, y and class, and optionally object_id, z and sigma"
    )
    survey.add_argument("--out", type=Path, required=True, metavar="MAP", help="the map")

    merge = actions.add_parser("merge", help="make one map of several, in the first one's frame")
    merge.set_defaults(action=_merge)
    merge.add_argument("maps", type=Path, nargs="+", metavar="MAP", help="two or more saved maps")
    merge.add_argument("--out", type=Path, required=True, metavar="MAP", help="the merged map")
    add_parameter_arguments(merge)


def run(options: Namespace) -> None:
    options.action(options)


def _export(options: Namespace) -> None:
    count = export_map(
        options.map, options.out, origin=options.origin, heading=options.heading, at=options.at
    )
    say(f"wrote {count} objects to {options.out}")


def _import(options: Namespace) -> None:
    survey = convert_survey(options.survey, options.out)
    if survey.unread:
        warn(
            f"columns that are not read: {', '.join(survey.unread)}. "
            "Those that are: x, y, class, object_id, z and sigma"
        )
    say(f"wrote {options.out}, a map of {len(survey.ids)} objects")
    if not any(map(is_given, survey.ids)):
        say("no detector knows its ids, so load it with `association` set to tracks or none")


def _merge(options: Namespace) -> None:
    if options.set and not options.params:
        raise HybridBeliefError("--set needs --params here, or each map keeps its own parameters")
    config = config_of(options) if options.params else None
    for each in merge_maps(options.maps, options.out, config):
        say(*_account(each))
    say(f"wrote {options.out}, in the frame of {options.maps[0]}")


def _account(fit: MapFit) -> list[str]:
    x, y, yaw = fit.first_T_map.round(4) + 0.0
    shift, turn = fit.sigmas
    sure = "over 0.9999" if fit.probability > 0.9999 else f"{fit.probability:.4f}"
    lines = [
        f"{fit.path}: x {x:.3f} m, y {y:.3f} m, yaw {yaw:.4f} rad ({math.degrees(yaw):.1f}°)",
        f"  probability {sure}, within {shift:.2g} m and {turn:.2g} rad at the shared objects",
        f"  {fit.shared} objects are shared, and it bent by {fit.bent:.2g} m to fit them",
    ]
    if fit.disputed:
        lines.append(f"  the maps differ on the class of {fit.disputed} of those")
    return lines
