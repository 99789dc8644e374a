import os
from pathlib import Path

import pytest

from hybrid_belief_ros.cli.main import main
from hybrid_belief_ros.nodes.network import stay_on_this_machine

stay_on_this_machine()
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
# Before numpy loads. Idle BLAS threads spin, and would take the cores from the other tests.
os.environ["OPENBLAS_NUM_THREADS"] = "1"


@pytest.fixture(autouse=True)
def strict_marginals(monkeypatch):
    """Asked for a variable that it lacks, a marginal would give the numbers of another."""
    from hybrid_belief_ros.geometry.solver.marginal import Marginal

    index = Marginal.index

    def checked(marginal, slots):
        found = index(marginal, slots)
        assert (marginal.slots[found] == slots).all()
        return found

    monkeypatch.setattr(Marginal, "index", checked)


@pytest.fixture(scope="session")
def data():
    """Real runs and bags, which may not be redistributed."""
    folder = Path(
        os.environ.get("HYBRID_BELIEF_DATA", Path(__file__).parents[2] / "shared" / "data")
    )
    if not folder.is_dir():
        pytest.skip("the data sets are not redistributable, and HYBRID_BELIEF_DATA is not set")
    return folder


@pytest.fixture
def cli(capsys):
    """Runs the command, checks its exit status, and returns what it printed."""

    def run(*words, status=0):
        capsys.readouterr()
        actual, printed = main([str(each) for each in words]), capsys.readouterr()
        assert actual == status, printed.err
        if status:
            assert len(printed.err.splitlines()) == 1
        return printed.out + printed.err

    return run


@pytest.fixture
def run_folder(tmp_path, cli):
    cli("simulate", "--out", tmp_path / "run", "--steps", 30)
    return tmp_path / "run"
