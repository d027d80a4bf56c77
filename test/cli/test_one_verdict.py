"""The node, `gyroless replay` and `gyroless inspect` say the same of the same data."""

import re

import numpy as np
import pytest
import yaml
from faults import MAG, SECOND, Flight
from recorded_files import EPOCH_NS, records, write_bag

from gyroless_attitude import Config, Estimator
from gyroless_attitude.cli.main import main
from gyroless_attitude.config import Direction, parameters_from_config
from gyroless_attitude.config.parameter_file import save_config

AIDED = Config(use_position=True, directions=(Direction("sun", reference=(1, 0, 1)), Direction("star")))
POSITION, SUN, STAR, REFERENCE = range(5, 9)


def _scale(channels, factor):
    def fault(flight):
        flight.messages.xyz[flight.where(channels)] *= factor

    return fault


def _shift(channel, start, seconds):
    def fault(flight):
        flight.messages.stamp_ns[flight.where(channel, start)] += round(seconds * SECOND)

    return fault


def _set(channel, value, rows=slice(5, None, 5)):
    def fault(flight):
        flight.messages.xyz[np.flatnonzero(flight.where(channel))[rows]] = value

    return fault


def _stop(channel, start):
    return lambda flight: flight.drop(flight.where(channel, start))


def _lose(channel, phase_ns):
    """Ten samples a second."""
    return lambda flight: flight.drop(flight.where(channel) & (flight.messages.stamp_ns % 10**8 == phase_ns))


def _unstamp(channel):
    return lambda flight: np.putmask(flight.messages.stamp_ns, flight.where(channel), 0)


# The fault, its code, and whether it shows with no positions. The sizes lie where two rules could differ.
FAULTS = {
    "rewind of 0.3 s": (_shift(None, 3, -0.3), "rewind", True),
    "gap of 0.3 s": (lambda flight: flight.drop(flight.where(None, 3, 3.3)), "gap", True),
    "clock 0.7 s off": (_shift(2, 0, 0.7), "stamp_offset", True),
    "clock 8 ms off": (_shift(2, 0, 0.008), "stamp_offset", True),
    "reading of 1e8": (_set(MAG, 1e8), "invalid", True),
    "field of 300": (_scale(MAG, 6e6), "unit", True),
    "field loses 2%": (_lose(MAG, 5 * 10**7), "lost", True),
    "dead sensor": (_stop(1, 3), "silent", True),
    "in g": (_scale(3, 1 / 9.81), "unit", True),
    "no gravity": (_scale(range(4), 0.02), "no_gravity", True),
    "flipped axis": (_scale(3, (1, 1, -1)), "disagrees", False),
}
# The fault, its code, and the one input to be named. All show with no positions.
AID_FAULTS = {
    "position of NaN": (_set(POSITION, np.nan), "invalid", "position"),
    "position of 1e296": (_set(POSITION, 1e296), "invalid", "position"),
    "position stops": (_stop(POSITION, 1), "silent", "position"),
    "position loses a fifth": (
        _lose(POSITION, 0),
        "lost",
        "position",
    ),
    "position 12 s off": (_shift(POSITION, 0, -12), "stamp_offset", "position"),
    "position 0.7 s ahead": (_shift(POSITION, 0, 0.7), "stamp_offset", "position"),
    "position unstamped": (_unstamp(POSITION), "repeated", "position"),
    "direction of zero": (_set(SUN, 0.0), "invalid", "sun"),
    "direction freezes": (_set(STAR, (0.0, 0.6, 0.8), slice(40, None)), "frozen", "star"),
    "direction stops": (_stop(SUN, 1), "silent", "sun"),
    "direction 12 s off": (_shift(SUN, 0, 12), "stamp_offset", "sun"),
    "direction 0.7 s behind": (_shift(SUN, 0, -0.7), "stamp_offset", "sun"),
    "direction unstamped": (_unstamp(STAR), "repeated", "star"),
    "reference of NaN": (_set(REFERENCE, np.nan, 2), "invalid", "star_reference"),
}


def hover(config=None):
    settings = {"rate": 250, "position_rate": 50, "vibration": 0} if config else {"rate": 500, "mag_rate": 500}
    return Flight(seconds=4.8, config=config, scenario="hover", quality="ideal", **settings)


@pytest.mark.parametrize("name", FAULTS | AID_FAULTS)
def test_one_verdict(name, tmp_path, monkeypatch, capsys):
    fault, code, shows_unplaced = (FAULTS | AID_FAULTS)[name]
    flight = hover(AIDED if name in AID_FAULTS else None)
    fault(flight)
    flight.messages.stamp_ns[:] += EPOCH_NS
    monkeypatch.chdir(tmp_path)
    rows = enumerate(records(flight.messages, config=flight.config))
    received = [(topic, kind, EPOCH_NS + i, data) for i, (topic, kind, _, data) in rows]
    write_bag(tmp_path / "bag", received, "mcap")
    save_config(flight.config, "array.yaml")

    live, found = Estimator(flight.config), {}
    for rows in np.array_split(np.arange(len(flight.messages)), 5):
        live.feed(flight.messages[rows])
        found |= {(finding.code, finding.sensor): finding for finding in live.diagnose()}
    found.pop(("aligning", ""), None)  # which the commands tell apart, since every start has it
    assert code in {each for each, _ in found}
    if name in AID_FAULTS:
        assert {sensor for _, sensor in found if sensor} == {AID_FAULTS[name][2]}

    def printed(command):
        main(command.split())
        return " ".join("".join(capsys.readouterr()).split())

    replayed, inspected = (
        printed("replay bag --config array.yaml --output o.csv"),
        printed("inspect bag --config array.yaml"),
    )
    spans = [sorted(re.findall(r"\[time [^]]*]", text)) for text in (replayed, inspected)]
    assert spans[0] == spans[1]
    assert len(spans[0]) == len(found)
    unplaced = printed("inspect bag")
    for finding in found.values():
        cause = finding.message.removesuffix(finding.remedy).split(": ", bool(finding.sensor))[-1].strip()
        words = re.sub(r"[\d.]*\d", r"[\\d.]+", re.escape(cause).replace("\\.", "."))
        texts = [replayed, inspected] + [unplaced] * (shows_unplaced and finding.code == code)
        assert all(re.search(words, text) for text in texts), (cause, texts)


def test_sound_aids_give_no_finding_and_go_into_a_first_parameter_file(tmp_path, monkeypatch, capsys):
    flight = hover(AIDED)
    flight.messages.stamp_ns[flight.where(POSITION)] -= SECOND // 5  # as a receiver's are
    flight.messages.stamp_ns[flight.where(REFERENCE)] -= 3600 * SECOND  # as a prediction's may be
    flight.messages.stamp_ns[:] += EPOCH_NS
    rows = enumerate(records(flight.messages, "/sat", config=flight.config))
    write_bag(tmp_path / "bag", [(topic, kind, EPOCH_NS + i, data) for i, (topic, kind, _, data) in rows])
    monkeypatch.chdir(tmp_path)
    assert main(["inspect", "bag", "--namespace", "sat", "--output", "first.yaml"]) == 0
    assert "Nothing wrong was found." in capsys.readouterr().out
    drafted = yaml.safe_load((tmp_path / "first.yaml").read_text())["/**"]["ros__parameters"]
    assert (drafted["directions"], drafted["sun"]["topic"]) == (["star", "sun"], "sun/direction")


@pytest.mark.ros
def test_the_running_node_finds_what_replay_finds(new_rig):
    flight = hover(AIDED)
    for name in ("position of NaN", "direction 12 s off", "direction freezes", "reference of NaN"):
        AID_FAULTS[name][0](flight)
    for name in ("field of 300", "rewind of 0.3 s"):
        FAULTS[name][0](flight)
    flight.messages.stamp_ns[:] += EPOCH_NS
    rig = new_rig(parameters_from_config(flight.config))
    expected = set(flight.replay(max_wait=0.5).findings)
    assert len(expected) >= 6

    def published():
        # The inputs do fall silent once the recording ends.
        codes = {(code, about) for about, status in rig.statuses for code in status.values[0].value.split(",")}
        named = {(code, about) for code, about in codes if about in flight.config.channels}
        named |= {(code, "") for code, about in codes if about == "estimator" and code not in dict(named)}
        return {(code, about) for code, about in named if code not in ("", "silent", "aligning")}

    rig.start_observer()
    rig.connect()
    rig.send(flight.messages)
    rig.wait_for(lambda: published() >= expected)
    assert published() == expected
