"""The real rviz2 on a virtual screen, started by a launch file and judged by its pixels."""

import os
import shutil
from dataclasses import replace

import faults
import numpy as np
import pytest
from PIL import ImageColor, ImageGrab
from rig import installed
from std_srvs.srv import Trigger

from hybrid_belief_ros import Config, srv
from hybrid_belief_ros.display.panel import WIDTH
from hybrid_belief_ros.messages import style
from hybrid_belief_ros.recordings.params import write_params


@pytest.fixture
def screen(robot, monkeypatch):
    """Gives how many pixels of a colour the panel and the view each have."""
    installed("rviz2")
    if not shutil.which("Xvfb"):
        pytest.skip("Xvfb is not on the PATH")
    read, write = os.pipe()
    words = "-displayfd", write, "-nolisten", "tcp", "-screen", 0, "1500x945x24"
    robot.spawn("Xvfb", *words, pass_fds=[write])
    os.close(write)
    with os.fdopen(read) as pipe:
        monkeypatch.setenv("DISPLAY", display := f":{pipe.readline().strip()}")

    def count(colour):
        pixels = np.asarray(ImageGrab.grab(xdisplay=display), dtype=int)
        matches = np.abs(pixels - ImageColor.getrgb(colour)).max(axis=2) < 8
        return matches[60:, :WIDTH].sum(), matches[60:, WIDTH + 30 :].sum()

    return count


def test_it_follows_the_robot_far_away_and_clears_on_a_reset(robot, screen, tmp_path):
    run = faults.FAULTS["odd_names_and_whole_numbers"].make()
    for each in faults.of(run, "odometry"):
        each.content["pose"]["pose"]["position"]["x"] += 500
    config = replace(Config.from_parameters(faults.SETTINGS), frames_map="world")
    write_params(params := tmp_path / "params.yaml", config)
    bag = faults.write(tmp_path / "bag", run)
    words = f"bag:={bag}", "rate:=3", f"params_file:={params}", "namespace_tf:=true", "rviz:=true"
    nodes = robot.launch("bag", *words)
    robot.wait_until(111.9)
    robot.wait(lambda: all(min(screen(colour)) > 200 for colour in style.PALETTE[:3]))
    assert screen(style.OK)[1] < 20
    assert robot.call(srv.NextViews, "next_views").success
    robot.wait(lambda: screen(style.OK)[1] > 50)
    assert robot.call(Trigger, "reset_map").success
    robot.wait(lambda: all(max(screen(colour)) < 20 for colour in (*style.PALETTE[:3], style.OK)))
    assert "ERROR" not in nodes.log.read_text()
