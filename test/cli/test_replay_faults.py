"""What a user of `gyroless replay` gets and reads when a bag holds a fault."""

import re

import numpy as np
import pytest
from faults import MAG, SECOND, Flight, both
from recorded_files import EPOCH_NS, records, write_bag

from gyroless_attitude.cli.main import main
from gyroless_attitude.config.parameter_file import save_config
from gyroless_attitude.data.messages import Messages


def _scale(channels, factor):
    def fault(flight):
        flight.messages.xyz[flight.where(channels)] *= factor

    return fault


def _shift(channel, start, seconds):
    def fault(flight):
        flight.messages.stamp_ns[flight.where(channel, start)] += seconds * SECOND

    return fault


def _spoil_field(flight):
    flight.messages.xyz[np.flatnonzero(flight.where(MAG))[::2]] = np.nan


def _loop(flight):
    flight.messages = Messages.concatenate([flight.messages] * 2)


def _freeze(flight):
    flight.messages.xyz[flight.where(0, 2)] = 1.0, 2.0, 9.0


def _unstamp(flight):
    flight.messages.stamp_ns[:] = -EPOCH_NS


def _spike(flight):
    flight.messages.xyz[np.flatnonzero(flight.where(1, 2))[0], 0] = 1e5


def _batch(flight):
    stamps = flight.messages.stamp_ns
    stamps[flight.where(2)] = stamps[flight.where(2)][3::4].repeat(4)
    flight.deliver_at(stamps)


# The fault, the number of estimates, and what is said.
FAULTS = {
    "clean": (lambda flight: None, 400, r"\AUsed estimator"),
    "offset": (_shift(2, 0, 12), 400, r"imu2 \(/imu2/data_raw\): its stamps are 12.0 s ahead.*one clock"),
    "loss": (lambda f: f.drop(f.where(1) & (np.arange(2000) % 100 == 51)), 400, r"imu1 .*lost \d\d samples"),
    "death": (lambda f: f.drop(f.where(0, 2)), 400, r"imu0 .*is silent. Restart its driver"),
    "freeze": (_freeze, 400, r"imu0 .*is frozen.*Restart it"),
    "microtesla": (_scale(MAG, 1e6), 400, r"mag \(/imu/mag\).*µT, not tesla"),
    "nan": (_spoil_field, 400, r"mag .*skipped 200 samples that were NaN"),
    "g": (_scale(range(4), 1 / 9.81), 400, r"imu3 .*seems to be g.*imu3.matrix"),
    "flipped": (_scale(3, (1, 1, -1)), 400, r"imu3 .*disagrees.*imu3.rpy"),
    "unstamped": (_unstamp, 0, r"imu0 .*zero, repeated.*constant_dt"),
    "spike": (_spike, 400, r"imu1 .*skipped 1 samples.*a lone spike"),
    "batches": (_batch, 400, r"imu2 .*about 4 samples.*seems to be 0.01 s"),
    "loop": (_loop, 800, r"jumped back by 3.99 s"),
    "step": (_shift(None, 2, 6 * 365 * 86400), 400, r"step of 1.89216e\+08 s was not integrated"),
}


@both
@pytest.mark.parametrize("name", FAULTS)
def test_replay_says_what_is_wrong_and_writes_what_it_can(estimator, name, tmp_path, capsys):
    fault, expected, words = FAULTS[name]
    flight, output = Flight(estimator, seconds=4, rate=100.0, size=0.3), tmp_path / "out.csv"
    fault(flight)
    flight.messages.stamp_ns[:] += EPOCH_NS
    received = [(topic, kind, EPOCH_NS + i, data) for i, (topic, kind, _, data) in enumerate(records(flight.messages))]
    write_bag(tmp_path / "bag", received, "mcap")
    save_config(flight.config, tmp_path / "array.yaml")

    status = main(["replay", str(tmp_path / "bag"), "--config", str(tmp_path / "array.yaml"), "--output", str(output)])
    printed = capsys.readouterr()
    assert re.search(words, printed.err + printed.out), printed
    assert (status == 0) == output.exists() == (expected > 0)
    if expected:
        table = np.loadtxt(output, delimiter=",", skiprows=1)
        assert len(table) == pytest.approx(expected, abs=3)
        assert np.isfinite(table).all()
