"""A real robot's geometry with a real classifier's scores. `make bench` runs all five."""

import re

import pytest
from helpers import ROOT


@pytest.mark.parametrize(("with_range", "most"), [("true", 0.2), ("false", 0.4)])
@pytest.mark.long
def test_path_error_and_classes(with_range, most, cli, data, tmp_path):
    printed = cli(
        "replay",
        data / "runs" / "mrclam6_robot4",
        "--out",
        tmp_path,
        "--no-report",
        "--params",
        ROOT / "config" / "mrclam.yaml",
        "--set",
        f"range.use={with_range}",
    )
    assert float(re.search(r"path error ([\d.]+)", printed)[1]) < most
    assert "of which 0 wrong" in printed


@pytest.mark.long
def test_fitting_keeps_the_default_where_it_gains_nothing(cli, data, tmp_path):
    printed = cli("fit", data / "eth80_calibration.csv", "--out", tmp_path / "model.yaml")
    rows = {
        name: (float(loss), int(wrong))
        for name, loss, wrong in re.findall(r"^  (\w+) +(\d\.\d+).* (\d+)$", printed, re.M)
    }
    assert "no clear gain" in printed
    for name in "scores", "fitted":
        assert rows[name][0] < rows["averaging"][0]
        assert rows[name][1] <= 600 / 75
