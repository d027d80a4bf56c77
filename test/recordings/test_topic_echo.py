"""The files that `ros2 topic echo --csv` writes, which have no header."""

from dataclasses import replace

import numpy as np
import pytest
from recorded_files import EPOCH_NS, assert_same, read_all

from gyroless_attitude.base.errors import InputError
from gyroless_attitude.cli.main import main
from gyroless_attitude.config import Config, Gyroscope
from gyroless_attitude.data.messages import UNAVAILABLE, USABLE, Messages
from gyroless_attitude.recordings.source import open_recording

CONFIG = Config(estimator="kalman", gyroscopes=[Gyroscope("gyro", "imu0/data_raw")])
STAMP_NS = EPOCH_NS + 45_000_000 * np.arange(40)
READINGS = np.random.default_rng(0).uniform(1, 9, (40, 6, 3)).round(3)
MESSAGES = Messages.from_rows(STAMP_NS, READINGS)
NINE, THIRTY_SIX = [0.0] * 9, [0.0] * 36


def echo(path, messages, frame="link", before=(), arrays=list):
    """Each message is its fields after the header. `arrays` gives the cells of those that are lists."""
    path.parent.mkdir(exist_ok=True)
    lines = []
    for stamp, fields in zip(STAMP_NS.tolist(), messages, strict=False):
        cells = [cell for field in fields for cell in (arrays(field) if isinstance(field, list) else [field])]
        lines.append(",".join(map(str, [*before, *divmod(stamp, 10**9), frame, *cells])) + "\n")
    path.write_text("".join(lines))


def echo_array(folder, **options):
    for channel, topic in enumerate(CONFIG.topics[:4]):
        imus = ((0.0, 0.0, 0.0, 1.0, NINE, *row[5], NINE, *row[channel], NINE) for row in READINGS.tolist())
        echo(folder / f"{topic.replace('/', '_')}.csv", imus, **options)
    echo(folder / "mag.csv", ((*row[4], NINE) for row in READINGS.tolist()), **options)
    return folder


def in_order(messages):
    return messages[np.lexsort((messages.channel, messages.stamp_ns))]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"frame": ""},
        {"frame": "0"},
        {"frame": "<string length: <4>>"},
        {"before": (EPOCH_NS, EPOCH_NS + 5, 17, None)},
        {"arrays": lambda values: [f"<array type: double[{len(values)}]>"]},
    ],
    ids=["plain", "no frame", "numbered frame", "--no-str", "--include-message-info", "--no-arr"],
)
def test_a_folder_of_echoed_topics_is_read(tmp_path, options):
    messages, notes = read_all(echo_array(tmp_path / "logs", **options), CONFIG)
    assert_same(in_order(messages), MESSAGES)
    assert notes == ""


def test_the_commands_own_remarks_are_passed_over(tmp_path):
    file = echo_array(tmp_path / "logs") / "mag.csv"
    lines = file.read_text().splitlines(keepends=True)
    lines[9:9] = ["A message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n"]
    file.write_text("WARNING: topic [/imu/mag] does not appear to be published yet\n" + "".join(lines))
    assert_same(in_order(read_all(file.parent, CONFIG)[0]), MESSAGES)


NORTH = (0.0, 0.0, 0.5**0.5, 0.5**0.5)


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("velocity", (1.0, 2.0, 3.0)),
        ("velocity", (1.0, 2.0, 3.0, 7.0, 7.0, 7.0)),
        ("velocity", (1.0, 2.0, 3.0, 7.0, 7.0, 7.0, THIRTY_SIX)),
        ("velocity", ("base_link", 7.0, 7.0, 7.0, *NORTH, THIRTY_SIX, 2.0, -1.0, 3.0, 7.0, 7.0, 7.0, THIRTY_SIX)),
        ("position", (1.0, 2.0, 3.0)),
        ("position", (1.0, 2.0, 3.0, *NORTH)),
        ("position", ("base_link", 1.0, 2.0, 3.0, *NORTH, THIRTY_SIX, *[7.0] * 6, THIRTY_SIX)),
    ],
)
def test_every_type_of_fix_is_told_by_its_length(tmp_path, kind, fields):
    echo(echo_array(tmp_path / "logs") / f"{kind}.csv", [fields] * 9)
    messages = read_all(tmp_path / "logs", replace(CONFIG, **{f"use_{kind}": True}))[0]
    np.testing.assert_allclose(messages.xyz[messages.channel == 6], [(1, 2, 3)] * 9)


def test_a_receivers_topics_are_drafted_and_then_read(tmp_path):
    logs = echo_array(tmp_path / "logs")
    fixes = [(-1, 1, 0.0, 0.0, 0.0), (0, 1, 45.0, 9.0, 100.0), (0, 1, 45.001, 9.0, 102.0)]
    echo(logs / "fix.csv", [(*fix, NINE, 2) for fix in fixes])
    echo(logs / "fix_velocity.csv", [(1.0, 2.0, 3.0, 0.0, 0.0, 0.0, THIRTY_SIX)] * 3)
    assert main(["inspect", str(logs), "--output", str(tmp_path / "draft.yaml")]) == 0
    draft = (tmp_path / "draft.yaml").read_text()
    assert "position_topic: fix\n" in draft
    assert "velocity_topic: fix_velocity\n" in draft
    messages = read_all(logs, replace(CONFIG, use_position=True, position_topic="fix"))[0]
    own = messages[messages.channel == 6]
    assert own.flag.tolist() == [UNAVAILABLE, USABLE, USABLE]
    np.testing.assert_allclose(own.xyz[2], (0, 111.13, 2), atol=0.01)


def test_the_truth_may_be_echoed_too(tmp_path):
    echo(echo_array(tmp_path / "logs") / "truth_attitude.csv", [NORTH] * 3)
    with open_recording(tmp_path / "logs", config=CONFIG) as recording:
        (truth,) = [batch.truth for batch in recording.read(recording.resolve(CONFIG)) if batch.truth]
    assert (truth.stamp_ns.tolist(), truth.quaternion_xyzw.tolist()) == (STAMP_NS[:3].tolist(), [list(NORTH)] * 3)


@pytest.mark.parametrize(
    "text", ["0.1,0.2,9.8\n" * 9, "1,2,3,4,5,6\n" * 9, "header:\n  stamp:\n    sec: 1\n    nanosec: 2\n---\n"]
)
def test_what_has_no_stamp_or_is_yaml_is_refused_with_the_command_to_use(tmp_path, text):
    (tmp_path / "imu0.csv").write_text(text)
    with pytest.raises(InputError, match="ros2 topic echo --csv"):
        read_all(tmp_path, CONFIG)
