"""Velocity, position, directions and references on their way into the frames."""

from dataclasses import replace

import numpy as np
import pytest
from frame_recorder import Recorder

from gyroless_attitude import Config, InputError
from gyroless_attitude.config import Direction
from gyroless_attitude.data.messages import Messages
from gyroless_attitude.sensing.channels import DIRECTION, POSITION, REFERENCE, VARIANCE, VELOCITY

SUN, STAR = DIRECTION, DIRECTION + 1
CONFIG = Config(
    use_mag=False,
    use_velocity=True,
    use_position=True,
    directions=(Direction("sun", rpy=(0, 0, np.pi / 2), reference=(0, 3, 4)), Direction("star")),
)
STAMPS = 1_700_000_000 * 10**9 + np.arange(300) * 10**7


def table(**inputs):
    """(N, channels, 3) with each named input's value in every tenth row."""
    readings = np.full((len(STAMPS), len(CONFIG.channels), 3), np.nan)
    readings[:, :4] = np.random.default_rng(0).normal([0, 0, 9.8], 0.02, (len(STAMPS), 4, 3))
    for name, value in inputs.items():
        readings[::10, CONFIG.channels.index(name)] = value
    return readings


def fed(messages, config=CONFIG):
    recorder = Recorder(config)
    recorder.feed(messages if isinstance(messages, Messages) else Messages.from_rows(STAMPS, messages))
    recorder.flush()
    return recorder


def wobbling(vector):
    return np.random.default_rng(1).normal(vector, 1e-9 * np.abs(vector).max(), (30, 3))


def test_everything_arrives_in_east_north_up_or_the_body_frame():
    readings = table(velocity=[1, 2, 3], position=[9_999_000.001, 834_000.002, -3], star_reference=[0, 0, -2])
    readings[::10, 6], readings[::10, 7] = wobbling([1.5e11, 0, 0]), wobbling([0, 3e-5, 0])
    messages = Messages.from_rows(STAMPS, readings)
    recorder = fed(
        replace(messages, variance=np.tile([1.0, 4, 0], (len(messages), 1))), replace(CONFIG, world_frame="ned")
    )
    assert not any(count["skipped"] for count in recorder.counts().values())
    for slot, expected in ((VELOCITY, [2, 1, -3]), (POSITION, [834_000.002, 9_999_000.001, 3])):
        samples = recorder.taken(slot)[1]
        np.testing.assert_array_equal(samples[:, :3], [expected] * 29)
        np.testing.assert_array_equal(samples[:, VARIANCE : VARIANCE + 3], [[4, 1, np.nan]] * 29)
    for slot, reading, reference in ((SUN, [0, 1, 0], [0.6, 0, -0.8]), (STAR, [0, 1, 0], [0, 0, 1])):
        samples = recorder.taken(slot)[1]
        np.testing.assert_allclose(samples[:, :3], [reading] * 30, atol=1e-7)
        np.testing.assert_allclose(samples[:, REFERENCE : REFERENCE + 3], [reference] * 30)


def test_a_fix_may_lack_its_height():
    recorder = fed(table(velocity=[1, 2, np.nan], position=[np.nan, 2, 3]))
    np.testing.assert_array_equal(recorder.taken(VELOCITY)[1][:, :3], [[1, 2, np.nan]] * 29)
    assert (len(recorder.taken(POSITION)[0]), recorder.counts()["position"]["skipped"]) == (0, 30)


@pytest.mark.parametrize("rubbish", [[0, 0, 0], [1, np.nan, 0], [np.inf, 0, 0], [1e296, 0, 0]])
def test_a_direction_or_reference_that_is_none_is_skipped(rubbish):
    readings = table(star=wobbling([1, 0, 0]), star_reference=[0, 1, 0])
    readings[10::20, 7:] = rubbish
    recorder = fed(readings)
    np.testing.assert_array_equal(recorder.taken(STAR)[0], np.arange(0, 300, 20))
    np.testing.assert_allclose(recorder.aids[:, STAR, REFERENCE + 1], 1)
    assert recorder.counts()["star"]["skipped"] == recorder.counts()["star_reference"]["skipped"] == 15


def test_a_frozen_direction_is_left_out():
    readings = table(sun=np.random.default_rng(2).normal([1, 0, 0], 0.01, (30, 3)))
    readings[200::10, 6] = readings[200, 6]
    assert 200 <= fed(readings).taken(SUN)[0][-1] <= 210


def test_a_reference_holds_until_the_next():
    readings = table(star=wobbling([1, 0, 0]))
    readings[25, 8], readings[255, 8] = [1, 0, 0], [0, 1, 0]
    rows, samples = fed(readings).taken(STAR)
    np.testing.assert_array_equal(rows, np.arange(30, 300, 10))
    np.testing.assert_allclose(samples[:, REFERENCE], rows < 255)


@pytest.mark.parametrize("stamp", [0, STAMPS[0] - 3600 * 10**9])
@pytest.mark.parametrize("after", [0, 300])
def test_a_reference_from_long_ago_holds_from_its_arrival(stamp, after):
    messages = Messages.from_rows(STAMPS, table(star=wobbling([1, 0, 0])))
    reference = Messages(np.array([stamp]), np.array([8]), np.array([[0, 2.0, 0]]), np.array([0]))
    recorder = fed(Messages.concatenate([messages[:after], reference, messages[after:]]))
    rows, samples = recorder.taken(STAR)
    assert len(rows) >= 30 - after // 35
    np.testing.assert_allclose(samples[:, REFERENCE + 1], 1)
    assert recorder.counts()["star_reference"]["skipped"] == 0


def test_rows_and_late_messages_give_the_same_aids():
    rng = np.random.default_rng(3)
    readings = table(**{name: rng.normal(size=(30, 3)) for name in CONFIG.channels[4:]})
    messages = Messages.from_rows(STAMPS - STAMPS[0], readings)
    late = np.maximum(messages.channel - 3, 0) * 10**7
    by_messages = fed(messages[np.argsort(messages.stamp_ns + late, kind="stable")])

    by_run, by_update, times = Recorder(CONFIG), Recorder(CONFIG), np.arange(300) / 100
    velocity, position, sun, star, reference = readings[:, 4:].swapaxes(0, 1)
    named = {"directions": {"sun": sun, "star": star}, "references": {"star": reference}}
    by_run.run(times, readings[:, :4], None, velocity, positions=position, **named)
    for row, time in enumerate(times):
        one = {key: {name: values[row] for name, values in given.items()} for key, given in named.items()}
        by_update.update(time, readings[row, :4], None, velocity[row], position=position[row], **one)
    for recorder in (by_run, by_update):
        for slot in (VELOCITY, POSITION, SUN, STAR):
            np.testing.assert_array_equal(recorder.taken(slot)[0], by_messages.taken(slot)[0])
            np.testing.assert_allclose(recorder.taken(slot)[1], by_messages.taken(slot)[1], rtol=1e-14)


@pytest.mark.parametrize(
    "wrong", [{"directions": {"moon": [1, 0, 0]}}, {"references": {"sun": [1, 0, 0]}}, {"directions": [1, 0, 0]}]
)
def test_a_direction_that_is_not_configured_is_refused(wrong):
    with pytest.raises(InputError, match=r"keys are among .*'star'"):
        Recorder(CONFIG).update(0.0, np.ones((4, 3)), **wrong)
