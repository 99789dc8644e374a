"""What the markers and the panel say. nodes/test_rviz.py has rviz2 itself draw them."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
import scenes
import yaml
from helpers import ROOT, estimate

from hybrid_belief_ros import Bearing, Classification, Config, Frame, Slam
from hybrid_belief_ros.display import panel, rviz
from hybrid_belief_ros.display.labels import lay_out
from hybrid_belief_ros.display.view import MOST_NAMED, ClassColours, Status
from hybrid_belief_ros.messages import style
from hybrid_belief_ros.recordings.published import MapTopics
from hybrid_belief_ros.sim import scenarios


def markers(slam, topics=None):
    clear, *drawn = (topics or MapTopics(slam)).makers(slam.belief())["markers"]()["markers"]
    assert clear["action"] == 3
    assert "ns" not in clear
    assert len({(each["ns"], each["id"]) for each in drawn}) == len(drawn)
    return drawn


def words(drawn, namespace):
    return [each["text"] for each in drawn if each["ns"] == namespace and "text" in each]


@pytest.fixture
def read_panel(monkeypatch):
    """Draws the panel, and gives the words that were written on it."""
    written, write = [], panel.ImageDraw.ImageDraw.text

    def record(pen, place, text, *rest):
        assert place[1] + 15 <= panel.HEIGHT
        written.append(text)
        write(pen, place, text, *rest)

    monkeypatch.setattr(panel.ImageDraw.ImageDraw, "text", record)

    def read(slam, topics=None):
        written.clear()
        image = (topics or MapTopics(slam)).makers(slam.belief())["panel"]()
        assert len(image["data"]) == image["height"] * image["step"]
        return "\n".join(written)

    return read


def looked_at(objects, **settings):
    """`objects` has the range, bearing and scores of each id."""
    slam = Slam(Config(**settings))
    bearings = [Bearing(name, angle, distance) for name, (distance, angle, _) in objects.items()]
    scores = [Classification(name, each[2]) for name, each in objects.items()]
    slam.update(Frame(1.0, (0.0, 0.0, 0.0), bearings, scores))
    return slam


def test_a_belief_is_named_with_its_runner_up_and_the_bound_with_what_it_covers(read_panel):
    spoon, cup = {"spoon": 0.7, "fork": 0.29, "cup": 0.01}, {"spoon": 0, "fork": 0, "cup": 1}
    objects = {"a": (2, 0, spoon), "b": (2, 1, cup), "c": (5, 0, spoon)}
    slam = looked_at(objects, hypotheses_scope=3.0, hypotheses_max=2)
    first, second, _ = map(style.percent, slam.objects()[0].probabilities)
    drawn, text = markers(slam), read_panel(slam)
    assert words(drawn, "labels")[0] == f"a: spoon {first}"
    assert words(drawn, "runners_up")[0] == f"or fork {second}"
    (caption,) = words(drawn, "pruned_mass")
    bound = re.fullmatch(r"pruned mass at most (.*)% over the 2 ringed of 3 objects", caption)[1]
    assert 0 <= float(bound) / 100 - slam.belief().pruned_mass_upper < 0.001
    for namespace, name in ("hypotheses_differ", 0), ("scope", 1):
        (ring,) = (each["points"] for each in drawn if each["ns"] == namespace)
        centre = np.mean([[each["x"], each["y"]] for each in ring], axis=0)
        np.testing.assert_allclose(centre, slam.objects()[name].pose[:2], atol=1e-6)
    for each in "Healthy", f"spoon {first}", f"fork {second}", "but a: fork", "2 ringed of 3":
        assert each in text


def test_nothing_outlives_a_reset():
    world = scenarios.demo(steps=30)
    topics = MapTopics(slam := estimate(world.config, world.frames()))
    topics.advise(slam.next_views()[0].pose)
    drawn = markers(slam, topics)
    assert {"objects", "labels", "probabilities", "robot", "next_view"} <= {o["ns"] for o in drawn}
    assert "A: person >99%" in words(drawn, "labels")
    assert markers(slam, topics) == drawn
    slam.reset()
    assert [each.get("text") for each in markers(slam, topics)] == [None, "no hypotheses yet"]


def test_being_lost_or_unhealthy_is_said_in_both(read_panel, tmp_path):
    (slam := scenes.run(world := scenarios.hall(0))).save(tmp_path / "map.npz")
    topics = MapTopics(slam)
    assert not words(markers(slam, topics), "status")
    topics.status = Status(False, ("the ranges are in millimetres",))
    assert words(markers(slam, topics), "status") == ["DO NOT TRUST THE MAP"]
    assert re.match(
        r"DO NOT TRUST THE MAP\n[\d:]{8}\nthe ranges are in m", read_panel(slam, topics)
    )
    (slam := Slam(world.config)).load(tmp_path / "map.npz")
    assert words(drawn := markers(slam), "status") == ["LOST"]
    assert "robot" not in {each["ns"] for each in drawn}
    assert read_panel(slam).startswith("LOST")


def test_a_crowd_of_odd_names_fits(read_panel):
    classes = ["Bäume 木", "a\nb", "x" * 200, *map(str, range(40))]
    objects = {
        f"{'é' * 200}{n}": (1 + n / 20, n, {c: float(c == classes[n % 43]) for c in classes})
        for n in range(300)
    }
    drawn = markers(slam := looked_at(objects, hypotheses_scope=1.5))
    assert sum(len(each["points"]) for each in drawn if each["ns"] == "objects") == 300
    labels = words(drawn, "labels")
    assert 10 < len(labels) <= MOST_NAMED
    assert all(each.isascii() and each.isprintable() and len(each) < 40 for each in labels)
    assert all(int(re.search(r"(\d+):", each)[1]) < MOST_NAMED for each in labels)
    assert "Bäume 木" in read_panel(slam)


def test_a_map_with_no_classes_is_drawn(read_panel):
    (slam := Slam()).update(Frame(1.0, (0.0, 0.0, 0.0), [Bearing("a", 0.0, 2.0)]))
    assert words(markers(slam), "labels") == ["a"]
    assert "No hypotheses" in read_panel(slam)


@pytest.mark.parametrize("seed", range(10))
def test_labels_hide_neither_each_other_nor_an_object(seed):
    rng = np.random.default_rng(seed)
    anchors = rng.normal(0, rng.uniform(20, 150), (MOST_NAMED, 2)).clip(-330, 330)
    sizes = rng.uniform([64, 27], [160, 42], anchors.shape)
    boxes = list(zip(lay_out(anchors, sizes, np.c_[anchors, 0 * anchors]), sizes / 2, strict=True))
    for (a, half_a), (b, half_b) in itertools.combinations(boxes, 2):
        assert (np.abs(a - b) > half_a + half_b).any()
    assert all((np.abs(anchors - centre) > half).any(axis=1).all() for centre, half in boxes)


def test_classes_in_view_never_share_a_colour_and_keep_theirs():
    rng, colours, before = np.random.default_rng(0), ClassColours(), {}
    classes = list(map(str, range(80)))
    for start in range(60):
        in_view = rng.choice(classes[start : start + 20], 15).tolist()
        now = {c: colour for c, colour in colours.assign(classes, in_view).items() if c in in_view}
        assert len(set(now.values())) == len(set(in_view))
        assert all(now[name] == before[name] for name in now.keys() & before.keys())
        before = now


def test_rviz_follows_a_frame_of_ours_only_where_we_may_broadcast():
    def view(config):
        text = rviz.fitted(ROOT / "config" / "hybrid_belief.rviz", config, "/r1")
        return yaml.safe_load(text)["Visualization Manager"]["Views"]["Current"]

    config = Config(view_radius=2.0)
    assert view(config).items() >= {"Target Frame": "r1/hybrid_belief_view", "Scale": 200}.items()
    beside = replace(config, localiser_external=True, frames_base="chassis")
    assert view(beside)["Target Frame"] == "chassis"
    assert not rviz.view_frame(beside, "/r1")
