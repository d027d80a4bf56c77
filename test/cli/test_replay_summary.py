"""What `gyroless replay` says of the filter's start and of each gyroscope."""

import re
from pathlib import Path

import pytest

from gyroless_attitude.analysis.first_alignment import split_off_start
from gyroless_attitude.base.findings import Episode, FaultLog
from gyroless_attitude.cli.main import main
from gyroless_attitude.sensing import catalogue


@pytest.fixture
def replay(tmp_path, monkeypatch, capsys):
    """Simulates a short flight, leaves only `columns` of its CSV file, and returns what a replay prints."""
    monkeypatch.chdir(tmp_path)

    def run(flags, columns=slice(None)):
        simulate = f"simulate --scenario weave --duration 12 --gyro-rate 120 {flags} --output in.csv"
        assert main(simulate.split()) == 0
        rows = Path("in.csv").read_text().splitlines()
        Path("in.csv").write_text("".join(",".join(row.split(",")[columns]) + "\n" for row in rows))
        capsys.readouterr()
        assert main(["replay", "in.csv", "--config", "in.yaml", "--output", "out.csv"]) == 0
        return capsys.readouterr()

    return run


def test_a_gyroscope_without_columns_is_only_a_warning_and_a_start_is_none(replay):
    printed = replay("", columns=slice(16))
    assert re.search("warning: .* lacks the columns gyro_x", printed.err)
    assert "gyro has no readings" in printed.out
    assert "aligning" not in printed.err
    assert re.search(r"aligning for about the first \d+ s", printed.out)


def test_it_says_how_long_a_gyroscope_was_left_out(replay):
    assert re.search("gyro was left out for about [3-6] s", replay("--fault silent --fault-start 7").out)


def test_a_long_start_and_a_later_one_stay_warnings():
    first, later, long = (Episode(catalogue.ALIGNING(), a * 10**9, b * 10**9) for a, b in ((0, 3), (40, 42), (0, 30)))
    start, rest = split_off_start(FaultLog([first, later]))
    assert (start, rest.episodes) == (first, [later])
    assert split_off_start(FaultLog([long]))[0] is None
