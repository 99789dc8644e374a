"""The manual against the code. Topics and services are checked in nodes/test_nodes.py."""

import json
import re
import shutil
import subprocess
import sys
from importlib import import_module
from operator import attrgetter

import pytest
from helpers import ROOT, long

import hybrid_belief_ros
from hybrid_belief_ros import Config, Slam
from hybrid_belief_ros.belief.prior_file import PriorFile
from hybrid_belief_ros.core.config import PARAMETERS
from hybrid_belief_ros.recordings.params import load_config

NUMBER = re.compile(r"-?\d+\.\d+")
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.S)


def test_the_table_of_parameters():
    expected = [
        f"| `{name}` | `{json.dumps(default)}` | {PARAMETERS[name].parser.expects} "
        f"| {PARAMETERS[name].description} |"
        for name, default in Config().to_parameters().items()
    ]
    assert re.findall(r"^\| `.*", text("parameters"), re.M) == expected


def test_the_robots_parameter_files(tmp_path):
    assert load_config(ROOT / "config" / "robot.yaml") == Config()
    (tmp_path / "robot.yaml").write_text(*blocks("robot", "yaml"))
    assert Slam(load_config(tmp_path / "robot.yaml")).classes == ("person", "chair", "door")


def test_the_sensors_parameter_file(tmp_path):
    (tmp_path / "rig.yaml").write_text(*blocks("sensors", "yaml"))
    assert load_config(tmp_path / "rig.yaml").of_sensor("rear_optical").camera_rectified


def test_the_priors():
    priors = [PriorFile(each).for_classes(["chair", "person"]) for each in blocks("priors", "yaml")]
    assert len({type(each) for each in priors}) == 4


def test_the_library_example_and_the_public_names():
    example = (ROOT / "examples" / "library.py").read_text()
    printed = subprocess.check_output([sys.executable, "-c", example], cwd=ROOT, text=True)
    assert blocks("library", "python") == [example]
    assert blocks("library", "text") == [printed]
    listed = re.findall(r"^::: hybrid_belief_ros\.(\w+)", text("library"), re.M)
    assert sorted(listed) == sorted(hybrid_belief_ros.__all__)
    members = [getattr(Slam, name) for name in vars(Slam) if not name.startswith("_")]
    for each in *members, *(getattr(hybrid_belief_ros, name) for name in listed):
        assert each.__doc__.endswith(".") or "\n" in each.__doc__, each  # Not a generated one.


def test_the_tutorial_prints_what_it_says(tmp_path):
    if not shutil.which("hybrid-belief"):
        pytest.skip("hybrid-belief is not on the PATH; `make test` puts it there")
    (tmp_path / "ask.py").write_text(*blocks("tutorial", "python"))
    script = "".join(blocks("tutorial", "sh"))
    printed = subprocess.check_output(["bash", "-ec", script], cwd=tmp_path, text=True)
    assert "of 21 objects" in printed
    assert (tmp_path / "localised" / "trajectory.tum").is_file()

    def split(line):
        return NUMBER.sub("", line).split(), [float(each) for each in NUMBER.findall(line)]

    # The last digit may differ with the libraries' versions.
    lines = list(map(split, printed.splitlines()))
    for words, numbers in map(split, "".join(blocks("tutorial", "text")).splitlines()):
        assert (words, pytest.approx(numbers, abs=0.03, rel=0.02)) in lines


@pytest.mark.parametrize("page", ["command_line", *long("priors", "fitting", "maps")])
def test_the_commands_that_need_no_ros(page, tmp_path):
    if not shutil.which("hybrid-belief"):
        pytest.skip("hybrid-belief is not on the PATH; `make test` puts it there")
    for folder in "config", "examples":
        (tmp_path / folder).symlink_to(ROOT / folder)
    script = "".join(each for each in blocks(page, "sh") if not each.startswith("ros2"))
    subprocess.run(["bash", "-ec", script], cwd=tmp_path, check=True)
    assert (tmp_path / "results" / "report.html").is_file()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_papers_formulas_name_real_functions_and_tests():
    rows = re.findall(r"\| (\[`.*) \| `(test_\w+)` \|", text("method"))
    tests = "".join(file.read_text("utf-8") for file in (ROOT / "test").rglob("test_*.py"))
    assert len(rows) > 10
    for links, test in rows:
        for name, module in re.findall(r"`([\w.]+)`\]\(\.\./(\S+)\.py\)", links):
            assert callable(attrgetter(name)(import_module(module.replace("/", "."))))
        assert f"def {test}(" in tests
