"""What an inspection finds in recordings with known faults, and that it finds nothing in sound ones."""

import re
from dataclasses import replace

import numpy as np
import pytest
from bench_recordings import InMemory, between, changed, simulated, with_sensor

from gyroless_attitude.analysis.timing import Timing
from gyroless_attitude.data.messages import MALFORMED, UNAVAILABLE, Messages
from gyroless_attitude.inspection.draft import Draft
from gyroless_attitude.inspection.inspector import Inspection
from gyroless_attitude.inspection.layout import theta_stddev
from gyroless_attitude.inspection.values import Values
from gyroless_attitude.sensing import catalogue
from gyroless_attitude.sensing.array import force_and_theta_matrix
from gyroless_attitude.simulation.settings import LAYOUTS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CHANNELS = ("imu0", "imu1", "imu2", "imu3", "mag")
ARRAY = CHANNELS[:4]
FAULT_LIST = [entry for entry in vars(catalogue).values() if isinstance(entry, catalogue.Fault)]
OF_ESTIMATORS = {fault.code for fault in FAULT_LIST if fault.section in ("estimator", "aids")} - {"weak_heading"}


def inspect(messages, config=None):
    """The findings' messages by code and sensor, and the sources. What only an estimator can say is left out."""
    recording, inspection = InMemory(messages, config.channels if config else CHANNELS), Inspection()
    draft = config and Draft([sensor.name for sensor in config.accelerometers], config.positions, config, None)
    survey = inspection.add_recording(recording, draft, None, lambda names: (b.messages for b in recording.read(names)))
    found = {(each.code, each.sensor): each.message for each in inspection.findings if each.code not in OF_ESTIMATORS}
    return found, survey.sources


def on(code, *sensors):
    return {(code, sensor) for sensor in sensors}


def sound():
    return simulated(quality="calibrated")


def every(messages, channel, step):
    rows = np.zeros(len(messages), bool)
    rows[np.flatnonzero(messages.channel == channel)[1::step]] = True
    return rows


@pytest.mark.parametrize(
    "settings",
    [
        {"quality": "calibrated"},
        {"quality": "ideal", "accel_noise": 0, "mag_noise": 0, "seconds": 30},
        {"scenario": "paper", "seconds": 12, "rate": 200, "mag_rate": 200},
        {"scenario": "hover", "seconds": 10, "rate": 1000},
        {"scenario": "aerobatic", "seconds": 16, "rate": 1000, "layout": "triangle", "velocity_rate": 10},
        {"scenario": "spin", "seconds": 16, "rate": 500},
        {"scenario": "spin", "seconds": 8, "rate": 500, "start": 20, "layout": "cube"},
    ],
    ids=["bench", "noiseless", "paper", "hover", "aerobatic", "spin-up", "mid-spin"],
)
def test_sound_recordings_raise_no_alarm(settings):
    simulator, messages = simulated(**settings)
    assert inspect(messages, simulator.config)[0] == {}


def test_the_figures_are_those_simulated():
    simulator, messages = simulated()
    _, sources = inspect(messages, simulator.true_config)
    for source in sources[:4]:
        assert (source.unit, source.counts["clipped"], source.skew) == ("m/s²", 0, 0)
        assert source.timing.rhythm().period == pytest.approx(0.01)
        assert source.noise == pytest.approx(0.05, rel=0.1)
        assert source.values.roughness == pytest.approx(0.05, rel=0.15)
        assert source.disagreement < 0.01
        assert abs(source.lag) < 2e-4
    assert (sources[4].unit, sources[4].noise) == ("T", pytest.approx(5e-7, rel=0.15))


def test_uncalibrated_sensors_are_sent_to_calibrate():
    found, _ = inspect(simulated()[1])
    assert set(found) == on("uncalibrated", "mag", "")
    assert re.match(r"The accelerometers disagree by 0\.[1-5]\d? m/s² at rest.*calibrate", found["uncalibrated", ""])


def later(seconds):
    return lambda stamp: stamp + round(seconds * 1e9)


def by_stamp(messages):
    return messages[np.argsort(messages.stamp_ns, kind="stable")]


def jitter(stamp):
    return stamp + np.random.default_rng(0).integers(-4 * 10**6, 4 * 10**6, len(stamp))


def batches(spacing_ns):
    """Stamps as a driver gives them on reading eight samples at once."""
    return lambda stamp: stamp // (8 * 10**7) * (8 * 10**7) + 7 * 10**7 + stamp % (8 * 10**7) // 10**7 * spacing_ns


def scaled(channel, factor):
    return lambda m: changed(m, channel, xyz=lambda xyz: xyz * factor)


# How to spoil a sound recording, all that must then be found, and some of the words.
FAULTS = {
    "other clock": (lambda m: changed(m, 2, stamp_ns=later(12)), on("stamp_offset", "imu2"), "12.0 s ahead of"),
    "other clock, sorted": (
        lambda m: by_stamp(changed(m, 0, stamp_ns=later(-12))),
        on("stamp_offset", "imu0") | on("silent", *CHANNELS),
        "12.0 s behind",
    ),
    "loss": (lambda m: m[~every(m, 1, 20)], on("lost", "imu1"), r"lost 5[89]\d samples \(5.0%\)"),
    "stops": (lambda m: m[(m.channel != 3) | between(m, 0, 50)], on("silent", "imu3"), r"stopped.*time 5\d.\d to 118"),
    "starts late": (lambda m: m[(m.channel != 4) | between(m, 20, 200)], on("silent", "mag"), r"to (19|20).\d s"),
    "gap": (lambda m: m[~between(m, 50, 52)], on("gap", ""), r"step of 2.01 s"),
    "clock step": (lambda m: changed(m, between(m, 50, 200), stamp_ns=later(1.9e8)), on("gap", ""), r"1.9e\+08 s"),
    "loop": (lambda m: Messages.concatenate([m[between(m, 0, 20)]] * 2), on("rewind", ""), "back by 19.99 s"),
    "zero stamps": (
        lambda m: changed(m, m.channel >= 0, stamp_ns=lambda s: 0),
        on("repeated", *CHANNELS) | on("jitter", *ARRAY),
        "hardly advance",
    ),
    "repeated stamps": (
        lambda m: changed(m, every(m, 1, 1000), stamp_ns=later(-0.01)),
        on("repeated", "imu1"),
        "skipped 12 samples",
    ),
    "jitter": (lambda m: changed(m, 1, stamp_ns=jitter), on("jitter", "imu1"), r"by 3\d% of the period"),
    "slow": (lambda m: m[m.stamp_ns % (4 * 10**7) == 0], on("slow", *ARRAY), "only 25 Hz"),
    "frozen": (
        lambda m: changed(m, (m.channel == 1) & between(m, 20, 70), xyz=lambda xyz: xyz[0]),
        on("frozen", "imu1"),
        "frozen on one value",
    ),
    "held": (lambda m: changed(m, 1, xyz=lambda xyz: np.repeat(xyz[::2], 2, axis=0)), on("held", "imu1"), "in 50%"),
    "nan": (lambda m: changed(m, every(m, 4, 2), xyz=lambda _: 1e296), on("invalid", "mag"), "skipped 2950"),
    "zero field": (lambda m: changed(m, every(m, 4, 2), xyz=lambda _: 0), on("invalid", "mag"), "skipped 2950"),
    "no reading": (lambda m: changed(m, 1, flag=lambda _: UNAVAILABLE), on("unavailable", "imu1"), "skipped 11800"),
    "malformed": (
        lambda m: changed(m, every(m, 1, 1000), flag=lambda _: MALFORMED),
        on("malformed", "imu1"),
        "skipped 12 messages",
    ),
    "g": (scaled(1, 1 / 9.81), on("unit", "imu1"), "unit seems to be g"),
    "counts": (scaled(1, 209), on("uncalibrated", "imu1") | on("invalid", "imu1"), r"reads a steady 20\d\d,"),
    "no gravity": (scaled(1, 1 / 200), on("no_gravity", "imu1"), "gravity seems to be removed"),
    "microtesla": (scaled(4, 1e6), on("unit", "mag"), "seems to be µT"),
    "gauss": (scaled(4, 1e4), on("unit", "mag"), "seems to be gauss"),
    "upside down": (scaled(0, [1, -1, -1]), on("mounting", "imu0"), r"rpy: \[3.1416, 0.0000, 0.0000\]"),
    "upside down, one pose": (
        lambda m: scaled(2, [1, -1, -1])(m)[between(m, 0, 3)],
        on("mounting", "imu2"),
        r"1\d\d° from where imu0 does, as if upside down",
    ),
    "mirrored": (scaled(3, [1, 1, -1]), on("mounting", "imu3"), "mirrored axis"),
    "noisy": (
        lambda m: changed(m, 3, xyz=lambda xyz: xyz + np.random.default_rng(0).normal(0, 0.4, xyz.shape)),
        on("noisy", "imu3"),
        "8 times as noisy",
    ),
    "one row": (lambda m: m[:5], on("incomplete", ""), "too short"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_told_and_nothing_else(fault):
    spoil, expected, words = FAULTS[fault]
    found, _ = inspect(spoil(sound()[1]))
    assert set(found) == expected, found
    assert re.search(words, " ".join(found.values())), found


@pytest.mark.parametrize("spacing_ns", [0, 20_000], ids=["one stamp a batch", "stamped on arrival"])
def test_stamps_in_bursts_are_told_with_the_true_period(spacing_ns):
    messages = sound()[1]
    found, sources = inspect(changed(messages, messages.channel < 4, stamp_ns=batches(spacing_ns)))
    assert re.search(r"batches of about 8 .*constant_dt.*seems to be 0.01 s", found["batched", "imu1"])
    assert ("jitter", "imu1") not in found
    assert sources[1].timing.rhythm().period == pytest.approx(0.01, rel=1e-3)


def test_clipping_is_counted_whether_or_not_the_range_is_given():
    simulator, messages = simulated("spin", 10, rate=200)
    clipped = changed(messages, 1, xyz=lambda xyz: xyz.clip(-78.4, 78.4))
    found, _ = inspect(clipped)
    assert "until you set `range: 78.24`" in found["no_range", "imu1"]
    count = np.sum(np.abs(messages.xyz[messages.channel == 1]) >= 78.4)
    assert f"clips in {count:,} samples" in found["no_range", "imu1"]
    found, _ = inspect(clipped, with_sensor(simulator.config, 1, range=78.24))
    assert f"{count} samples were clipped" in found["clipped", "imu1"]
    assert ("no_range", "imu1") not in found


def test_the_coarse_top_of_a_smooth_peak_is_not_clipping():
    for height in np.linspace(30, 30.08, 9):
        values, time = Values(), np.arange(2000) / 1000
        xyz = 0.08 * np.rint(np.column_stack([height * np.sin(3 * time), 80 * time, 1 + 0 * time]) / 0.08)
        xyz[:, 2] += 9 + 0.08 * (np.arange(2000) % 3)  # the noise of a real sensor
        values.add(Messages.from_rows(np.arange(2000), xyz[:, None]))
        assert values.ceiling() == (None, 0)


def test_aliased_vibration_is_told():
    assert ("vibration", "imu0") in inspect(simulated("hover", 10, rate=300, vibration=3)[1])[0]


def test_a_late_sensor_shows_in_its_stamps_and_in_motion():
    simulator, messages = sound()
    found, sources = inspect(changed(messages, 2, stamp_ns=later(0.003)), simulator.config)
    assert list(found) == [("lag", "imu2")]
    assert re.search(r"(2.9|3.0|3.1) ms behind the others'", found["lag", "imu2"])
    assert [source.skew for source in sources] == [0, 0, 0.003, 0, 0]


def test_sensors_that_run_out_of_phase_are_no_fault():
    simulator, messages = simulated(quality="calibrated", rate=200, mag_rate=200)
    found, sources = inspect(messages[(messages.stamp_ns % 10**7 == 0) != (messages.channel == 1)], simulator.config)
    assert (found, abs(sources[1].skew)) == ({}, 0.005)


@pytest.mark.parametrize("position", [(0, 0, -0.1), (0, 0, 0.25)], ids=["sign", "length"])
def test_motion_shows_a_wrong_position(position):
    simulator, messages = sound()
    assert ("layout", "") in inspect(messages, with_sensor(simulator.config, 3, position=position))[0]


def test_a_steep_field_is_told():
    polar, at_rest = simulated(
        seconds=3, quality="ideal", config=replace(sound()[0].config, magnetic_field=(0, 1, -14))
    )
    found, _ = inspect(at_rest, polar.config)
    assert list(found) == [("weak_heading", "")]
    assert re.search(r"only 4\.\d° from vertical", found["weak_heading", ""])


@pytest.mark.parametrize("seed", range(5))
def test_timing_does_not_depend_on_batches_and_counts_gaps_exactly(seed):
    rng = np.random.default_rng(seed)
    period = rng.choice([2.5e-4, 1e-3, 0.016])
    kept = np.flatnonzero(rng.random(5000) > 0.05)
    stamps = 17 * 10**17 + np.rint(1e9 * period * (kept + rng.normal(0, 0.03, len(kept)))).astype(np.int64)
    timing = Timing()
    for part in np.split(stamps, np.sort(rng.integers(0, len(stamps), 20))):
        timing.add(part)
    rhythm = timing.rhythm()
    assert rhythm.gaps == np.sum(np.diff(kept) > 1)
    assert rhythm.period == pytest.approx(period, rel=1e-3)
    assert rhythm.jitter == pytest.approx(0.03 * np.sqrt(2) * period, rel=0.1)


def test_the_gain_into_theta_is_the_papers_on_its_layout():
    # Each component is a sum of four readings, over twice the arm.
    np.testing.assert_allclose(theta_stddev(0.1 * LAYOUTS["corner"], is_papers=True), 10)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_gain_into_theta_is_that_of_a_fit_to_noise(layout):
    positions = LAYOUTS[layout] * [0.2, 0.1, 0.05]
    noise = np.random.default_rng(0).normal(size=(positions.size, 5000))
    fits = np.linalg.lstsq(force_and_theta_matrix(positions, np.ones(len(positions))), noise, rcond=None)[0]
    np.testing.assert_allclose(theta_stddev(positions), fits[3:].std(axis=1), rtol=0.05)
