"""Rows 71 and 72: no layout is assumed, and a draft says what the recording shows and what it leaves out."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from gyroless_attitude.cli.main import main


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("GYROLESS_TRACEBACK", raising=False)
    monkeypatch.chdir(tmp_path)


def drafted():
    assert main(["inspect", "in.csv", "--output", "draft.yaml"]) == 0
    text = Path("draft.yaml").read_text()
    return yaml.safe_load(text)["/**"]["ros__parameters"], text


@pytest.mark.parametrize(
    ("scenario", "vehicle"),
    [("weave", "multirotor"), ("turn --start 20 --velocity-rate 5", "fixed_wing"), ("orbit", "spacecraft"),
     ("satellite", "spacecraft"), ("calibration", "any"), ("boat", "any"), ("car --velocity-rate 5", "any")],
)  # fmt: skip
def test_the_draft_suggests_the_vehicle_and_writes_no_gains(scenario, vehicle):
    assert main(f"simulate --scenario {scenario} --rate 200 --duration 20 --output in.csv".split()) == 0
    parameters, text = drafted()
    assert parameters["vehicle"] == vehicle
    assert parameters.get("use_mag_reference", False) == (scenario == "satellite")
    assert not {"k1", "k2", "k3"} & set(parameters)
    assert ("Left out: sun." in text) == (vehicle == "spacecraft")  # whose reference is not recorded


def test_the_draft_names_what_it_left_out():
    header = ",".join(["time", *(f"{name}_{axis}" for name in ("imu0", "imu1", "imu2", "sun") for axis in "xyz")])
    readings = np.random.default_rng(0).normal([0, 0, 9.8] * 3 + [0.6, 0, 0.8], 0.02, (200, 12))
    np.savetxt("in.csv", np.column_stack([np.arange(200) / 100, readings]), delimiter=",", header=header)
    assert "# Left out: sun.\n    # If one is a direction" in drafted()[1]


@pytest.mark.parametrize(
    "text", [None, "other_node:\n  ros__parameters: {k1: 3.0}", "/**:\n  ros__parameters: {k1: 3.0}"]
)
def test_replay_refuses_to_assume_a_layout(text, capsys):
    assert main(["simulate", "--duration", "1", "--output", "in.csv"]) == 0
    if text:
        Path("given.yaml").write_text(text)
    assert main(["replay", "in.csv", "--output", "out.csv", *["--config", "given.yaml"] * bool(text)]) == 1
    assert any(remedy in capsys.readouterr().err for remedy in ["other_node" if "other" in str(text) else "inspect"])
    assert not Path("out.csv").exists()
