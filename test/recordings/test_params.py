"""One parameter file means the same to replay and to both nodes."""

import pytest
from parameter_files import FILES, ROBOTS, section

from hybrid_belief_ros import Config, HybridBeliefError
from hybrid_belief_ros.nodes.arguments import Arguments
from hybrid_belief_ros.recordings.params import NODES, load_config


def of_node(name, file, namespace, *words):
    words = ["--ros-args", "-r", f"__ns:={namespace}", "--params-file", str(file), *words]
    return (arguments := Arguments(name, words)).read(), arguments


@pytest.mark.parametrize("reader", ["replay", *NODES])
@pytest.mark.parametrize("name", FILES)
def test_every_reader_agrees(name, reader, tmp_path):
    text, namespace, expected = FILES[name]
    (file := tmp_path / "params.yaml").write_text(text)

    def read():
        if reader == "replay":
            return load_config(file, namespace=namespace)
        return of_node(reader, file, namespace)[0]

    if isinstance(expected, str):
        with pytest.raises(HybridBeliefError, match=expected):
            read()
    else:
        assert read() == Config.from_parameters(expected)


def test_replay_takes_the_only_robot_and_asks_which_of_two(cli, run_folder, tmp_path):
    (file := tmp_path / "params.yaml").write_text(section("/r1/belief_node", "seed: 1"))
    assert load_config(file).seed == 1
    file.write_text(ROBOTS)
    assert "/r1 and /r2; choose with --namespace" in cli(
        "inspect", run_folder, "--params", file, status=1
    )
    cli("inspect", run_folder, "--params", file, "--namespace", "r2")


def test_a_node_says_which_sections_it_passed_over_and_leaves_ros_its_own(tmp_path):
    text = section("/**", "use_sim_time: true") + section("/r1/mapper", "seed: 1", "samples: 5")
    (file := tmp_path / "params.yaml").write_text(text)
    renamed = "-r", "__node:=mapper", "-p", "samples:=6", "-p", "other:samples:=7"
    config, arguments = of_node("belief_node", file, "/r1", *renamed)
    assert (config, arguments.warnings) == (Config(seed=1, samples=6), [])
    assert arguments.for_rcl[-2:] == ["-p", "use_sim_time:=true"]
    config, arguments = of_node("belief_node", file, "/r2", *renamed)
    assert config == Config(samples=6)
    assert "sections for /r1 do not hold" in arguments.warnings[0]
