"""What the package declares, against what it imports and what can be installed."""

import ast
import configparser
import re
import sys
from importlib.util import find_spec

import pytest
from helpers import ROOT
from packaging.requirements import Requirement

from hybrid_belief_ros.cli.main import main

# Each is in ros/rosdistro, for Humble, Jazzy and Kilted. Look there before you add one.
SYSTEM_KEYS = {"matplotlib", "numpy", "opencv", "pil", "scipy", "sympy", "tqdm", "yaml"}
KEYS = set(re.findall(r"depend>(\S+)<", (ROOT / "package.xml").read_text()))


def declared():
    (parser := configparser.ConfigParser()).read(ROOT / "setup.cfg")
    return [Requirement(each) for each in parser["options"]["install_requires"].split("\n") if each]


def test_every_import_is_declared():
    imported = set()
    for file in (ROOT / "hybrid_belief_ros").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {each.name for each in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module)
    known = {each.name.partition(".")[0].removeprefix("Py").lower() for each in declared()}
    known |= {*KEYS, *sys.stdlib_module_names, "compression", "hybrid_belief_ros"}
    known |= {"PIL", "bondpy"}  # The name of pillow's module, and one that is used if installed.
    assert {name.partition(".")[0] for name in imported} <= known


def test_the_environment_is_made_from_the_same_floors():
    lines = (ROOT / "requirements" / "library.in").read_text().splitlines()
    assert set(declared()) <= {Requirement(each) for each in lines if each and each[0] != "#"}


def test_the_system_keys_are_those_that_rosdep_has():
    assert {k.removeprefix("python3-") for k in KEYS if k.startswith("python3-")} <= SYSTEM_KEYS


@pytest.mark.parametrize(
    ("machine", "python", "wheels"),
    [
        ("aarch64", "3.10", ["4.3a0", "4.3a1"]),
        ("x86_64", "3.10", ["4.2", "4.3a1"]),
        ("aarch64", "3.12", ["4.2.2", "4.3.0"]),
    ],
)
def test_gtsam_resolves_to_a_wheel(machine, python, wheels):
    platform = {"platform_machine": machine, "python_version": python}
    (wanted,) = (o for o in declared() if o.name == "gtsam" and o.marker.evaluate(platform))
    assert list(wanted.specifier.filter(wheels, prereleases=bool(wanted.specifier.prereleases)))


def test_the_plugins_of_a_sourced_ros_are_off(pytestconfig):
    if not find_spec("launch_testing"):
        pytest.skip("launch_testing comes only with a ROS installation")
    assert not pytestconfig.pluginmanager.has_plugin("launch_testing")


def test_the_version_is_that_of_package_xml_and_of_the_changelog(capsys):
    (stated,) = re.findall(r"<version>(.*)</version>", (ROOT / "package.xml").read_text())
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"hybrid-belief {stated}\n"
    assert re.search(r"^([\d.]+) \(", (ROOT / "CHANGELOG.rst").read_text(), re.M)[1] == stated
