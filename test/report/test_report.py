"""The report in a real browser."""

import itertools
import json
import math
import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import estimate
from numpy.random import default_rng

from hybrid_belief_ros import Associations, Bearing, Frame
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.recordings.truth import Truth
from hybrid_belief_ros.report.history import History, Moment
from hybrid_belief_ros.report.journey import SIDES, Journey, Log, accuracy
from hybrid_belief_ros.report.page import Run, write_report
from hybrid_belief_ros.report.scoring import score
from hybrid_belief_ros.sim import scenarios

HOSTILE = "</script><img src=x onerror=alert(1)>$x"


@pytest.fixture
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    if not (driver := shutil.which("chromedriver")):
        pytest.skip("chromedriver is not on the PATH")
    options = webdriver.ChromeOptions()
    for flag in (
        "headless",
        "disable-gpu",
        "disable-quic",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
    ):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE localhost")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as result:
        yield result


def open_report(browser, folder):
    browser.set_window_size(1400, 1400)
    browser.get((folder / "report.html").as_uri())
    wait(browser, lambda: browser.execute_script("return document.body.dataset.ready"))


def wait(browser, condition):
    from selenium.webdriver.support.wait import WebDriverWait

    return WebDriverWait(browser, 60, 0.1).until(lambda _: condition())


def labels(browser):
    """The text and the rectangle on the screen of each label on the map."""
    return browser.execute_script(
        "return [...document.querySelectorAll('#map .annotation-text')]"
        ".map((each) => [each.textContent, each.getBoundingClientRect()])"
    )


def assert_apart(found):
    for (_, a), (_, b) in itertools.combinations(found, 2):
        sides = ("left", "right"), ("top", "bottom")
        assert any(a[high] <= b[low] or b[high] <= a[low] for low, high in sides)


def assert_quiet(browser):
    assert not [each for each in browser.get_log("browser") if each["level"] == "SEVERE"]
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def test_the_report_in_chromium(browser, cli, run_folder, tmp_path):
    from selenium.webdriver import ActionChains

    for file in run_folder.glob("*.csv"):
        file.write_text(
            file.read_text().replace(",A,", f",{HOSTILE},").replace("plant", "<b>plant</b>")
        )
    params = (run_folder / "params.yaml").read_text().replace("plant", "<b>plant</b>")
    (tmp_path / "params.yaml").write_text(params)
    cli("replay", run_folder, "--params", tmp_path / "params.yaml", "--out", tmp_path / "out")
    open_report(browser, tmp_path / "out")

    def trace(name):
        return browser.execute_script(f"return byId('map').data.find(t => t.name == '{name}')")

    def text(name):
        return browser.find_element("id", name).text

    questions = [each.text.split()[:3] for each in browser.find_elements("tag name", "h2")]
    assert [words[2] for words in questions] == ["trust", "where?", "it", "I"]
    assert HOSTILE[:12] in text("objects")
    assert len(labels(browser)) == 6
    assert "<b>plant</b> >99%" in dict(labels(browser))
    assert not browser.find_elements("tag name", "img")
    assert len(trace("odometry")["x"]) == 30
    assert "pruned mass at most" in text("status")
    assert len(browser.find_elements("css selector", "#hypotheses tr")) == 1 + 3

    drawn = browser.find_elements("css selector", "#map .annotation-text")
    ActionChains(browser).click(next(o for o in drawn if "person" in o.text)).perform()
    wait(browser, lambda: text("chosen").startswith(f"{HOSTILE}: person"))
    curves = browser.execute_script("return byId('beliefs').data")
    (person,) = (each["y"] for each in curves if each["name"] == "person")
    assert person[0] < 0.5 < 0.99 < person[-1]

    at_end = trace("robot")["x"]
    browser.find_element("id", "time").send_keys("\ue011")  # Home
    wait(browser, lambda: trace("robot")["x"] != at_end)
    assert text("status").startswith("0.0 s")
    assert_quiet(browser)


def test_five_thousand_objects_keep_their_labels_apart_at_any_zoom(browser, tmp_path):
    slam, rng = estimate((world := scenarios.demo(steps=5)).config, world.frames()), default_rng(0)
    objects = [
        replace(slam.objects()[n % 2], object_id=str(n), pose=rng.uniform(0, 300, 3))
        for n in range(5000)
    ]
    (history := History()).finish(last := Moment(slam.belief(), objects, slam.trajectory()))
    errors = score(Truth.empty(), last.path, objects, slam.classes)
    run = Run("many", history, slam.classes, slam.health(), {}, Truth.empty(), errors, [])
    write_report(tmp_path / "report.html", run)
    open_report(browser, tmp_path)
    for side in 300, 60, 15:
        before = labels(browser)
        if side < 300:
            zoom = {"xaxis.range": [0, side], "yaxis.range": [0, side]}
            browser.execute_script("Plotly.relayout('map', arguments[0])", zoom)
        wait(browser, lambda b=before, s=side: s == 300 or labels(browser) != b)
        wait(browser, lambda: len(labels(browser)) >= 8)
        assert_apart(labels(browser))
    browser.find_element("id", "search").send_keys("4999")
    browser.find_element("css selector", "#objects button").click()
    wait(browser, lambda: browser.find_element("id", "chosen").text.startswith("4999: "))
    assert_quiet(browser)


def lap_of_a_circle(laps):
    """The robot goes round the origin at 3 m. Its odometry has another origin."""
    angles = np.linspace(0, laps * math.tau, 100 * laps + 1)
    return np.c_[angles * 10, se2.polar(np.full_like(angles, 3.0), angles), angles + math.pi / 2]


def test_sides_loops_and_odometry_of_a_known_journey():
    path, log = lap_of_a_circle(2), Log(ids_are_known=True)
    for stamp, *pose in path:
        # The object at the centre is seen from the first quarter of each lap.
        seen = [Bearing("a", math.pi / 2)] * bool(stamp / 10 % math.tau < math.pi / 2)
        log.add(Frame(stamp, tuple(se2.compose([5, -7, 1], pose)), tuple(seen)))
    slam = estimate((world := scenarios.demo(steps=2)).config, world.frames())
    thing = replace(slam.objects()[0], object_id="a", pose=np.zeros(3))
    journey = Journey(log, path, Associations())
    np.testing.assert_allclose(journey.odometry(), path[:, :3], atol=1e-9)
    assert journey.metres == pytest.approx(12 * math.pi, rel=1e-3)
    views = journey.views(thing)
    assert np.flatnonzero(views.seconds).tolist() == list(range(SIDES // 4 + 1))
    assert views.seconds.sum() == pytest.approx(10 * math.pi, rel=0.05)
    assert views.nearest == pytest.approx(3, rel=1e-3)
    distant = replace(thing, pose=np.array([-20, 0, 0]))
    assert not journey.loop_closures([distant])  # For such an object, the robot never went far.
    (stamp, place, name), *_ = journey.loop_closures([replace(thing, pose=np.array([2, 0, 0]))])
    assert (stamp, *place, name) == pytest.approx((20 * math.pi, 3, 0, "a"), abs=0.7)
    certain = replace(thing, covariance=np.zeros((3, 3)))
    assert accuracy(certain, views.nearest) >= 0.03 * views.nearest


def report_data(folder):
    page = (folder / "report.html").read_text("utf-8")
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])


def test_a_report_is_of_this_run_and_its_last_map_alone(cli, tmp_path):
    first, later, out = (tmp_path / each for each in ("first", "later", "out"))
    for folder, *more in [first], [later, "--revisit"]:
        cli("simulate", "--scenario", "tracker", "--steps", 150, "--out", folder, *more)
    words = "--params", first / "params.yaml", "--out", out
    cli("replay", first, *words, "--save", tmp_path / "map.npz")
    mapped = {each["id"]: each for each in report_data(out)["moments"][-1]["objects"]}
    assert all(each["placed"] for each in mapped.values())  # All have a range, even the walker.

    cli("replay", later, *words, "--load", tmp_path / "map.npz")
    data = report_data(out)
    assert data["metres"] < 10.5
    assert data["moments"][0]["lost"]
    assert data["moments"][-1]["path"][0].count(None) == 1
    assert "map.npz" in data["notes"][0]

    cli("replay", first, *words, "--reset-at", 110)
    data = report_data(out)
    assert data["metres"] == pytest.approx(5, abs=0.5)
    assert min(data["series"][0]) >= 110
    assert "reset" in data["notes"][0]
