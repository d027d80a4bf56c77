"""The Python API, and that rows and messages take one path."""

import copy
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from faults import MAG, Flight, assert_same, both, with_sensor

import gyroless_attitude
from gyroless_attitude import Config, Estimates, Estimator, InputError
from gyroless_attitude.data.messages import Messages
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

LEVEL, NORTH = np.tile([0.0, 0.0, 9.81], (4, 1)), [0.0, 2e-5, -4e-5]


def joined(singles):
    return Estimates.concatenate([single[None] for single in singles])


def troubled(estimator, seed):
    """A flight with every kind of trouble that rows can carry, of which none needs a look ahead."""
    flight = Flight(estimator, seconds=4, mag_rate=(50.0, 500.0)[seed % 2], velocity_rate=10.0)
    flight.config, rng = with_sensor(flight.config, 1, range=40.0), np.random.default_rng(seed)
    xyz, row = flight.messages.xyz, flight.messages.stamp_ns // 2_000_000
    xyz[flight.where(1, 0.5, 0.51)] = 40.0
    xyz[flight.where(MAG) & (rng.random(len(xyz)) < 0.1)] = 0.0
    xyz[flight.where(2, 1.0, 1.2)] = xyz[flight.where(2, 1.0)][0]
    flight.messages.stamp_ns[flight.where(None, 3)] += 5 * 10**9
    is_lost = flight.where(range(4), 0.1, 0.45) & (row % 9 == 0) & (flight.messages.channel == row // 9 % 4)
    flight.drop(is_lost | flight.where(seed % 4, 2, 2.4))
    return flight


@both
@pytest.mark.parametrize("seed", range(2))
def test_update_and_run_give_the_same(estimator, seed):
    flight = troubled(estimator, seed)
    stepwise = Estimator(flight.config)
    steps = joined([stepwise.update(*row) for row in zip(*flight.rows(), strict=True)])
    whole = Estimator(flight.config).run(*flight.rows())
    assert_same(steps, whole, 1e-9)
    np.testing.assert_array_equal(steps.valid, whole.valid)


@both
@pytest.mark.parametrize("seed", range(4))
def test_rows_and_messages_give_the_same(estimator, seed):
    flight = troubled(estimator, seed)
    if seed > 1:
        flight.drop(np.random.default_rng(seed).random(len(flight.messages)) < 0.02)
    by_rows = Estimator(flight.config)
    estimates = by_rows.run(*flight.rows())
    assert_same(estimates[estimates.valid], flight.replay().estimates, 1e-9)
    assert by_rows.counts() == flight.counts()


@both
def test_the_size_of_the_pieces_does_not_matter(estimator):
    flight = Flight(estimator, seconds=12, mag_rate=100.0)
    rows, whole = flight.rows(), flight.replay().estimates
    by_rows, by_messages = Estimator(flight.config), Estimator(flight.config)
    pieces = np.split(np.arange(6000), [0, 1, 2, 50, 2098, 2099])
    assert_same(Estimates.concatenate([by_rows.run(*(each[p] for each in rows)) for p in pieces]), whole, 1e-9)
    pieces = np.split(np.arange(len(flight.messages)), [0, 1, 2, 7, 500, 20000])
    parts = [by_messages.feed(flight.messages[piece]) for piece in pieces]
    assert_same(Estimates.concatenate([*parts, by_messages.flush()]), whole)


def test_more_frames_than_a_block_can_be_held_back():
    flight = Flight("kalman", seconds=1, rate=8000.0)
    flight.drop(flight.where(3, 0.55))
    config = replace(flight.config, max_wait=0.5)
    assert Estimator(config).run(*flight.rows()).valid.all()
    assert len(flight.replay(max_wait=0.5).estimates) == 8000


@both
def test_reset_forgets_everything(estimator):
    flight = Flight(estimator, seconds=1)
    used = Estimator(flight.config)
    first = used.run(*flight.rows())
    used.reset()
    assert used.counts()["imu0"]["received"] == 0
    second = used.run(*flight.rows())
    np.testing.assert_array_equal(second.quaternion_xyzw, first.quaternion_xyzw)
    np.testing.assert_array_equal(second.ready, first.ready)


@both
@pytest.mark.parametrize("way", ["update", "run", "feed"])
def test_a_reset_is_one_step_once_there_has_been_an_estimate(estimator, way):
    flight = Flight(estimator, seconds=0.1)
    used, rows = Estimator(flight.config), flight.rows()
    estimate = {
        "update": lambda: joined([used.update(*row) for row in zip(*rows, strict=True)]),
        "run": lambda: used.run(*rows),
        "feed": lambda: used.feed(flight.messages),
    }[way]
    least = 0
    for _ in range(3):
        used.reset()
        used.reset()
        resets = estimate().resets
        assert resets[0] == least
        least = resets[-1] + 1


@both
@pytest.mark.parametrize("rows_before", [0, 100, 1500])
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))], ids=["copy", "pickle"])
def test_a_copy_goes_through_starts_outages_and_new_gains_as_the_original_does(estimator, copied, rows_before):
    flight = Flight(estimator, 20, scenario="weave", velocity_rate=10.0, rate=200.0)
    _, _, mag, velocity = rows = flight.rows()
    velocity[1600:2400] = mag[3000:] = np.nan
    first = Estimator(flight.config)
    first.run(*(each[:rows_before] for each in rows))
    pair = first, copied(first)
    for one in pair if estimator == "observer" else ():
        one.set_gains(9.0, 0.5)
    assert_same(*(one.run(*(each[rows_before:] for each in rows)) for one in pair))
    assert pair[0].diagnose() == pair[1].diagnose() != []
    assert pair[0].counts() == pair[1].counts()
    assert pair[0].values() == pair[1].values()


def test_a_copy_carries_on_by_itself_and_an_estimate_is_the_callers_own():
    flight = Flight(seconds=0.4)
    rows, first = list(zip(*flight.rows(), strict=True)), Estimator(flight.config)
    for row in rows[:100]:
        first.update(*row).quaternion_xyzw[:] = 0.0
    second, expected = copy.deepcopy(first), Estimator(flight.config).run(*flight.rows())[100:]
    for estimator in (second, first):
        assert_same(joined([estimator.update(*row) for row in rows[100:]]), expected, 1e-9)


@both
def test_the_quaternion_keeps_a_continuous_sign(estimator):
    flight = Flight(estimator, seconds=15)
    flight.drop(flight.where(None, 5, 5.5))
    quaternions = flight.replay().estimates.quaternion_xyzw
    assert np.sum(quaternions[1:] * quaternions[:-1], axis=1).min() > 0
    assert quaternions[:, 3].min() < -0.3


def test_gains_change_without_a_jump():
    flight = Flight(seconds=2, accel_noise=0.3)
    rows, estimator = flight.rows(), Estimator(flight.config)
    unchanged = Estimator(flight.config).run(*rows)[500:]
    estimator.run(*(each[:500] for each in rows))
    estimator.set_gains(10, 5)
    difference = np.abs(estimator.run(*(each[500:] for each in rows)).quaternion_xyzw - unchanged.quaternion_xyzw)
    assert 0 < difference[0].max() < 1e-3 < difference.max()
    with pytest.raises(InputError, match="k2"):
        estimator.set_gains(1, -1)
    assert (estimator.config.k1, estimator.config.k2) == (10, 5)


@both
def test_an_aid_that_is_switched_off_is_as_absent_but_not_missed(estimator):
    flight = Flight(estimator, seconds=6, rate=200.0)
    thirds = np.split(np.arange(1200), 3)
    times, accel, mag, _ = flight.rows()
    by_rows, by_messages, parts = Estimator(flight.config), Estimator(flight.config), []
    for rows, is_used in zip(thirds, (True, False, True), strict=True):
        for one in (by_rows, by_messages):
            one.set_aids(use_mag=is_used)
        parts.append(by_rows.run(times[rows], accel[rows], mag[rows]))
        fed = by_messages.feed(flight.messages[np.isin(flight.messages.stamp_ns, parts[-1].stamp_ns)])
        assert len(fed) == len(rows), "nothing waits for it"
        assert not [each for one in (by_rows, by_messages) for each in one.diagnose() if each.sensor == "mag"]
    assert by_rows.counts()["mag"] == by_messages.counts()["mag"]
    assert (by_rows.counts()["mag"]["received"], by_rows.counts()["mag"]["lost"]) == (800, 0)
    mag[thirds[1]] = np.nan
    assert_same(Estimates.concatenate(parts)[:800], Estimator(flight.config).run(times, accel, mag)[:800], 1e-9)


def test_a_receiver_that_is_switched_off_and_on_keeps_the_frame():
    simulator = Simulator(SimulationSettings("cruise", velocity_rate=5, position_rate=5))
    estimator, spreads = Estimator(simulator.config), []
    for is_used in (True, False, True):
        estimator.set_aids(use_velocity=is_used, use_position=is_used)
        last = estimator.feed(simulator.advance(2500)[0])[-1]
        spreads.append(np.trace(last.position_covariance) ** 0.5)
        assert not [each for each in estimator.diagnose() if each.sensor in ("velocity", "position")]
    assert spreads[1] > 2 * max(spreads[0], spreads[2])
    assert np.linalg.norm(last.position - simulator.displacement_enu(np.array([last.time]))[0]) < 1


@pytest.mark.parametrize(
    ("switch", "words"),
    [({"use_velocity": True}, "at the start"), ({"use_position": False}, "no effect"), ({"use_gyro": False}, "only")],
)
def test_a_switch_that_would_do_nothing_is_refused(switch, words):
    estimator = Estimator(Config(estimator="observer", use_position=True))
    with pytest.raises(InputError, match=words):
        estimator.set_aids(use_mag=False, **switch)
    assert not estimator.aids_off


@both
def test_the_first_estimate_does_not_wait_for_scipys_slow_imports(estimator):
    script = (
        f"import sys, gyroless_attitude as g; g.Estimator(g.Config(estimator='{estimator}')).load_kernels();"
        "print([name for name in ('spatial', 'optimize', 'integrate', 'special') if 'scipy.' + name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_kalman_refuses_gains():
    with pytest.raises(InputError, match="kalman has none"):
        Estimator(Config(estimator="kalman")).set_gains(3, 1)


@both
def test_a_row_without_an_estimate_repeats_the_last_and_is_marked(estimator):
    accel = np.tile(LEVEL, (5, 1, 1))
    accel[[0, 3]] = np.nan
    estimates = Estimator(Config(estimator=estimator)).run([0, 0.01, 0.02, 0.03, 0.04], accel, [[1, 0, -1]] * 5)
    assert estimates.valid.tolist() == [False, True, True, False, True]
    assert not estimates.ready[~estimates.valid].any()
    assert estimates.quaternion_xyzw[0].tolist() == [0, 0, 0, 1]
    assert estimates.quaternion_xyzw[3].tolist() == estimates.quaternion_xyzw[2].tolist() != [0, 0, 0, 1]
    assert (estimates.attitude_stddev is None) == (estimator == "observer")


def test_any_kind_of_array_will_do_and_none_is_changed():
    times, accel, mag, _ = Flight(seconds=0.2).rows()
    expected = Estimator().run(times, accel.astype(np.float32).astype(float), mag)
    frozen = np.asfortranarray(mag[:, 0])
    frozen.flags.writeable = False
    assert_same(Estimator().run(times.tolist(), accel.astype(np.float32), frozen), expected)
    assert Estimator().update(0, [[0, 0, 10]] * 4, None).quaternion_xyzw.shape == (4,)
    assert len(Estimator().run([], np.empty((0, 4, 3)), np.empty((0, 3)))) == 0


def test_constant_dt_takes_the_place_of_the_times():
    flight = Flight(seconds=1)
    times, *readings = flight.rows()
    estimates = Estimator(replace(flight.config, constant_dt=0.002)).run(np.full_like(times, np.nan), *readings)
    assert_same(estimates, Estimator(flight.config).run(times, *readings))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda e: e.update(0, LEVEL[:3], NORTH), r"accel .*\(3, 3\).*\(4, 3\)"),
        (lambda e: e.update(0, LEVEL.T, NORTH), r"accel .*\(3, 4\).*\(4, 3\)"),
        (lambda e: e.update(0, None, NORTH), "accel"),
        (lambda e: e.update(0, LEVEL, [1, 2]), r"mag .*\(2,\).*\(3,\)"),
        (lambda e: e.update(0, LEVEL, "north"), "mag must be a regular array of numbers"),
        (lambda e: e.update([0, 1], LEVEL, NORTH), "time must be one number"),
        (lambda e: e.update(np.nan, LEVEL, NORTH), "time is NaN"),
        (lambda e: e.update(1.7e18, LEVEL, NORTH), "in seconds"),
        (lambda e: e.run([0, 1], [LEVEL], [NORTH] * 2), "accel has 1 samples.* 2 times"),
        (lambda e: e.run([0, 1], [LEVEL] * 2, [NORTH]), "mag has 1 samples.* 2 times"),
        (lambda e: e.run([[0, 1]], [LEVEL] * 2), "times has shape"),
        (lambda e: e.run([0], None), "accel"),
        (lambda e: e.feed(Messages([0], [5], [[0, 0, 1]], [0])), "channel"),
        (lambda e: e.feed(Messages([0], [-1], [[0, 0, 1]], [0])), "channel"),
        (lambda e: e.feed(Messages([0, 1], [0], [[0, 0, 1]], [0])), "for each message"),
        (lambda e: Estimator("array.yaml"), "load_config"),
        (lambda e: Estimator(Config(), ["one"]), "topics"),
    ],
)
def test_bad_input_is_refused_by_name_and_does_no_harm(call, words):
    estimator = Estimator()
    with pytest.raises(InputError, match=words):
        call(estimator)
    assert estimator.update(0, LEVEL, NORTH).valid


def test_the_public_names():
    assert gyroless_attitude.__all__ == ["Config", "Estimates", "Estimator", "InputError", "load_config"]
    assert all(getattr(gyroless_attitude, name).__name__ == name for name in gyroless_attitude.__all__)


@both
def test_plain_python_gives_what_the_compiled_code_gives(estimator, tmp_path):
    flight = Flight(estimator, seconds=0.3, rate=200.0, mag_rate=50.0)
    flight.drop(flight.where(0, 0.2, 0.21))
    np.savez(tmp_path / "rows.npz", *flight.rows())
    script = (
        "import sys; sys.modules['numba'] = None\n"
        "import numpy as np, gyroless_attitude as g\n"
        f"estimator = g.Estimator(g.Config(estimator={estimator!r}))\n"
        "np.save(sys.argv[2], estimator.run(*np.load(sys.argv[1]).values()).quaternion_xyzw)\n"
        "estimator.diagnose()"
    )
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script, tmp_path / "rows.npz", tmp_path / "out.npy"]
    subprocess.run(command, check=True, timeout=120)
    expected = Estimator(Config(estimator=estimator)).run(*flight.rows())
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), expected.quaternion_xyzw, atol=1e-6)
