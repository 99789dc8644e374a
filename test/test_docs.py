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

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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
    for name in *hybrid_belief_ros.__all__, *(n for n in vars(Slam) if not n.startswith("_")):
        assert re.search(rf"`{name}[`(]", text("library"))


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
    rows = re.findall(r"`(\S+)\.py`: (.*) \| `(test_\w+)` \|", text("method"))
    tests = "".join(file.read_text("utf-8") for file in (ROOT / "test").rglob("test_*.py"))
    assert len(rows) > 10
    for module, names, test in rows:
        imported = import_module(f"hybrid_belief_ros.{module.replace('/', '.')}")
        assert all(callable(attrgetter(name)(imported)) for name in re.findall(r"[\w.]+", names))
        assert f"def {test}(" in tests
