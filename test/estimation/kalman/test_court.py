"""What the court promises whatever it tries: the estimates depend on the samples alone, and no sample waits long."""

import functools

import numpy as np
import pytest
from faults import Flight, Result, assert_same

from gyroless_attitude import Estimates, Estimator
from gyroless_attitude.estimation.kalman import state as s
from gyroless_attitude.estimation.kalman.recovery.court import BUDGET
from gyroless_attitude.estimation.kalman.runner import Runner

_RATE, _ONSET, _END = 250, 10, 16
_FAULTS = {
    "none": {},
    "accelerometer": {"fault": "double", "faulty_sensor": "imu2"},
    "gyroscope": {"fault": "turned", "gyro_rate": 250.0},
}
each_fault = pytest.mark.parametrize("fault", _FAULTS)


def _flight(fault, seconds=_END, **settings):
    usual = {"scenario": "weave", "rate": float(_RATE), "velocity_rate": 10.0, "fault_start": _ONSET}
    return Flight("kalman", seconds, unshared_vibration=0.0, **usual | _FAULTS[fault] | settings)


def _fed(estimator, messages, sizes, between=lambda: None):
    parts = []
    for start, end in zip([0, *sizes], [*sizes, len(messages)], strict=True):
        parts.append(estimator.feed(messages[start:end]))
        between()
    return Estimates.concatenate([*parts, estimator.flush()])


def _assert_identical(first, second):
    assert_same(first, second)
    for name in ("attitude_stddev", "angular_velocity_stddev", "ready", "resets"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


@functools.cache
def _at_once(fault):
    flight = _flight(fault)
    return _fed(Estimator(flight.config), flight.messages, [])


@each_fault
@pytest.mark.parametrize("since", [_ONSET - 4, _END - 2], ids=["before the fault", "after its verdict"])
def test_an_unchanged_rerun_is_bit_identical(fault, since):
    flight = _flight(fault)
    estimator = Estimator(flight.config)
    court = estimator._method.court
    estimator.feed(flight.messages)
    live, tick = court.live, round(since / court.live.kalman.tuning.window)
    checkpoint = next(state for at, state in court._checkpoints if at >= tick)
    assert fault == "none" or any(each.onset > _ONSET / 2 / live.kalman.tuning.window for each in court.journal)
    assert live.kalman.frames > checkpoint[0].frames + _RATE / 2

    rerun = live.fork(checkpoint, court.journal)
    while not rerun.rerun(int(live.kalman.frames), None, BUDGET)[1]:
        pass
    again, first = rerun.kalman, live.kalman
    np.testing.assert_array_equal(again.estimate.x, first.estimate.x)
    np.testing.assert_array_equal(again.estimate.P, first.estimate.P)
    assert tuple(s.world_from_body(again.estimate)) == tuple(s.world_from_body(first.estimate))
    assert (again.ledger.cost, again.ledger.missing) == (first.ledger.cost, first.ledger.missing)


@each_fault
def test_the_size_of_the_batches_changes_no_estimate(fault):
    flight = _flight(fault)
    cuts = np.cumsum(np.random.default_rng(0).choice([1, 2, 7, 50, 400], 1000))
    _assert_identical(
        _fed(Estimator(flight.config), flight.messages, cuts[cuts < len(flight.messages)]), _at_once(fault)
    )


@each_fault
def test_asking_for_findings_changes_no_estimate(fault):
    flight = _flight(fault)
    estimator, cuts = Estimator(flight.config), range(150, len(flight.messages), 150)
    asked = _fed(estimator, flight.messages, cuts, lambda: (estimator.diagnose(), estimator.values()))
    _assert_identical(asked, _at_once(fault))


def test_update_gives_what_run_gives_through_a_verdict():
    flight = _flight("accelerometer")
    rows, estimator = flight.rows(), Estimator(flight.config)
    whole = Estimator(flight.config).run(*rows)
    singly = [estimator.update(*row).quaternion_xyzw for row in zip(*rows, strict=True)]
    assert ("accelerometer_rejected", "imu2") in {(each.code, each.sensor) for each in estimator.diagnose()}
    np.testing.assert_array_equal(singly, whole.quaternion_xyzw)


@pytest.mark.parametrize(("layout", "rate"), [("corner", 250.0), ("cube", 1000.0)])
def test_the_work_for_one_sample_is_bounded(layout, rate, monkeypatch):
    """It is counted in windows, over the live filter and all of its rivals."""
    work = []

    def counted(method):
        def counting(runner, *arguments, **options):
            before, total = float(runner.kalman.work), work[-1]
            result = method(runner, *arguments, **options)
            work[-1] = total + runner.kalman.work - before  # whatever a call within this one has added
            return result

        return counting

    for name in ("advance", "make", "use_sensors"):
        monkeypatch.setattr(Runner, name, counted(getattr(Runner, name)))
    flight = _flight("accelerometer", 9, layout=layout, rate=rate, fault_start=6.0)
    estimator = Estimator(flight.config)
    for row in zip(*flight.rows(), strict=True):
        work.append(0.0)
        estimator.update(*row)
    assert ("accelerometer_rejected", "imu2") in {(each.code, each.sensor) for each in estimator.diagnose()}
    assert BUDGET / 2 < max(work) < 2 * BUDGET
    assert sum(work) > 10 * max(work)


@pytest.mark.parametrize("ruin", ["state", "covariance"])
def test_verdicts_still_work_after_a_divergence(ruin):
    flight = _flight("accelerometer", 32, fault_start=22.0)
    estimator = Estimator(flight.config)
    parts = [estimator.feed(flight.messages[flight.where(end=8)])]
    estimate = estimator._method.kalman.estimate
    if ruin == "state":
        estimate.x[s.BIAS] = np.nan
    else:
        estimate.P[s.BIAS, s.BIAS] = -np.inf
    parts.append(estimator.feed(flight.messages[flight.where(start=8, end=22)]))
    assert "reacquired" in {each.code for each in estimator.diagnose()}
    parts.append(estimator.feed(flight.messages[flight.where(start=22)]))
    blamed = {each.sensor for each in estimator.diagnose() if each.code == "accelerometer_rejected"}
    result = Result(flight, Estimates.concatenate(parts), {})
    assert blamed == {"imu2"}
    assert result.rms(25, tilt=True) < 5
    assert np.isfinite(result.estimates.quaternion_xyzw).all()
