"""Parameters are checked at the start, and refused by name."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

from gyroless_attitude import Config, Estimator, InputError, load_config
from gyroless_attitude.config import (
    PAPER_POSITIONS,
    Accelerometer,
    Direction,
    Gyroscope,
    Magnetometer,
    config_from_parameters,
    declared,
    parameters_from_config,
)
from gyroless_attitude.config.parameter_file import save_config

CORNER = [(0, 0, 0), (0.1, 0, 0), (0, 0.1, 0), (0, 0, 0.1)]
SQUARE = [(0, 0, 0), (0.1, 0, 0), (0, 0.1, 0), (0.1, 0.1, 0)]


def placed(positions, **others):
    blocks = {f"imu{index}": {"position": list(position)} for index, position in enumerate(positions)}
    return {"accelerometers": list(blocks), **blocks, **others}


def on_the_papers_array(parameters):
    return config_from_parameters({f"{name}.position": at for name, at in PAPER_POSITIONS.items()} | parameters)


@pytest.mark.parametrize("given", [{}, {"estimator": "observer"}, {"imu0.position": [0, 0, 0]}])
def test_no_layout_is_assumed(given):
    with pytest.raises(InputError, match=rf"imu{int('imu0.position' in given)}.position is missing.*gyroless inspect"):
        config_from_parameters(given)


def test_a_gain_that_is_left_out_beside_a_given_one_is_the_papers():
    assert Config(k1=5).gains == (5, 1, 0)
    assert Config(k3=0).gains == (3, 1, 0)


def test_the_defaults_are_kalman_and_no_gains_and_python_has_the_papers_array():
    config = on_the_papers_array({})
    assert config == Config()
    assert (config.estimator, config.gains) == ("kalman", None)
    assert not {"k1", "k2", "k3"} & set(parameters_from_config(config))
    np.testing.assert_array_equal(config.positions, np.vstack([np.zeros(3), np.eye(3)]))
    assert config.topics == ("imu0/data_raw", "imu1/data_raw", "imu2/data_raw", "imu3/data_raw", "imu/mag")


def test_integers_are_accepted_for_floats():
    given = {"k1": 3, "declination": 0, "constant_dt": 0, "magnetic_field": [0, 1, -2], "imu3.position": [0, 0, 1]}
    config = on_the_papers_array({**given, "imu3.range": 156, "imu3.matrix": [1, 0, 0, 0, 1, 0, 0, 0, 1]})
    sensor = config.accelerometers[3]
    assert {type(x) for x in (config.k1, *config.magnetic_field, *sensor.position, sensor.range)} == {float}
    assert Estimator(config).update(0, [[0, 0, 10]] * 4, [0, 1, -2]).valid


@pytest.mark.parametrize("estimator", ["observer", "kalman"])
@pytest.mark.parametrize(
    ("positions", "words"),
    [
        ([(0.1 * i, 0.2 * i, 0) for i in range(4)], "imu0.position.*in a line"),
        ([(0, 0, 0), (0.1, 0, 0), (0.2, 1e-5, 0), (0.3, 0, 1e-5)], "imu0.position.*in a line"),
        ([(0.1, 0, 0)] * 4, "imu0.position.*at one point"),
        (1000 * np.array(CORNER), "imu0.position.*not millimetres"),
        (200 * np.array(CORNER), "imu0.position.*not millimetres"),
        (CORNER[:2], "accelerometers lists 2"),
        (np.random.default_rng(0).normal(size=(33, 3)), "accelerometers lists 33.*limit is 32"),
    ],
)
def test_a_useless_layout_is_refused(estimator, positions, words):
    with pytest.raises(InputError, match=words):
        config_from_parameters(placed(positions, estimator=estimator))


@pytest.mark.parametrize("positions", [SQUARE, SQUARE[:3], [*SQUARE[:3], (0.1, 0.1, 1e-4)]])
@pytest.mark.parametrize("estimator", ["observer", "kalman"])
def test_a_flat_layout_is_taken(positions, estimator):
    assert len(config_from_parameters(placed(positions, estimator=estimator)).accelerometers) == len(positions)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("k1", -1),
        ("k2", 0),
        ("k1", True),
        ("k1", "3"),
        ("k1", 10**400),
        ("estimator", "ekf"),
        ("use_mag", "false"),
        ("declination", 10),
        ("constant_dt", -0.001),
        ("magnetic_field", [0, 0, 0]),
        ("initial_attitude", [0, 0, 1]),
        ("frame_id", ""),
        ("frame_id", "odom"),
        ("imu1.position", [0.1, 0]),
        ("imu1.position", np.array(0.1)),
        ("imu1.rpy", [180, 0, 0]),
        ("imu1.matrix", [1, 0, 0, 1, 0, 0, 0, 0, 1]),
        ("imu1.range", -1),
        ("imu1.topic", "two words"),
        ("imu1.topic", "imu0/data_raw"),
        ("accelerometers", "imu0"),
        ("accelerometers", ["imu 0"]),
        ("k3", -1),
        ("vehicle", "car"),
        ("velocity_delay", 120),
        ("velocity_topic", ""),
        ("antenna", [0, 0, 250]),
        ("directions", "sun"),
        ("directions", ["mag"]),
        ("magnetometers", []),
        ("magnetometers", ["IMU0"]),
    ],
)
def test_a_wrong_value_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=name):
        on_the_papers_array({name: value})


@pytest.mark.parametrize(("prefix", "owner"), [("", Config), ("imu2.", Accelerometer), ("mag.", Magnetometer)])
def test_no_parameter_takes_nan(prefix, owner):
    for parameter in declared(owner):
        for value in (math.nan, *([1.0] * (length - 1) + [math.nan] for length in (3, 4, 9))):
            with pytest.raises(InputError, match=prefix + parameter.name):
                on_the_papers_array({prefix + parameter.name: value})


def test_a_named_sensor_needs_a_position_and_a_misspelt_one_is_pointed_out():
    parameters = placed(CORNER)
    parameters["imu2"] = {"postion": [0, 0.1, 0]}
    with pytest.raises(InputError, match=r"imu2.position is missing.*'imu2.postion' is unknown"):
        config_from_parameters(parameters)


def test_a_changed_copy_is_checked_again():
    with pytest.raises(InputError, match="k1"):
        replace(Config(), k1=-3)
    with pytest.raises(InputError, match="accelerometers"):
        Config(accelerometers=["imu0", "imu1", "imu2", "imu3"])


def test_parameters_make_the_round_trip():
    config = config_from_parameters(placed(SQUARE, estimator="kalman", use_velocity=True, mag={"delay": 0.01}))
    assert config_from_parameters(parameters_from_config(config)) == config


def test_every_input_has_a_name_and_a_topic(tmp_path):
    given = {"use_velocity": True, "use_position": True, "position_topic": "gps/fix", "directions": ["sun", "star"]}
    config = on_the_papers_array({**given, "estimator": "kalman", "sun": {"reference": [1, 0, 1]}})
    assert config.directions == (Direction("sun", reference=(1, 0, 1)), Direction("star"))
    assert config.channels[5:] == ("velocity", "position", "sun", "star", "star_reference")
    assert config.topics[5:] == ("velocity", "gps/fix", "sun/direction", "star/direction", "star/reference")
    save_config(config, tmp_path / "saved.yaml")
    assert load_config(tmp_path / "saved.yaml") == config


def test_a_gyroscope_may_share_an_accelerometers_topic_and_no_other(tmp_path):
    block = {"topic": "imu1/data_raw", "range": 34.9, "delay": 0.002}
    config = on_the_papers_array({"estimator": "kalman", "gyroscopes": ["gyro", "spare"], "gyro": block})
    assert (config.gyroscopes, config.notes) == ((Gyroscope("gyro", **block), Gyroscope("spare")), ())
    assert config.inputs[5:] == (("gyro", "imu1/data_raw", "gyroscope"), ("spare", "spare/data_raw", "gyroscope"))
    save_config(config, tmp_path / "saved.yaml")
    assert load_config(tmp_path / "saved.yaml") == config
    assert "observer ignores gyroscopes" in replace(config, estimator="observer").notes[0]
    for topic in ("imu1/data_raw", "imu/mag"):
        with pytest.raises(InputError, match="Give each its own"):
            replace(config, gyroscopes=[config.gyroscopes[0], Gyroscope("spare", topic)])


@pytest.mark.parametrize("name", ["antenna", "position", "vehicle", "directions", "gyroscopes", "k3"])
def test_a_sensor_may_have_the_name_of_a_parameter_that_is_not_set(name, tmp_path):
    config = on_the_papers_array({"magnetometers": [name], name: {"delay": 0.01}})
    assert (config.channels[-1], config.magnetometers[0].delay, config.notes) == (name, 0.01, ())
    save_config(config, tmp_path / "saved.yaml")
    assert load_config(tmp_path / "saved.yaml") == config
    with pytest.raises(InputError, match=f"'{name}'.*already in use"):
        blocks = {"directions": [Direction("a")], "gyroscopes": [Gyroscope("b")]}
        replace(config, antenna=(0, 0, 1), use_position=True, vehicle="multirotor", k3=1, **blocks)


@pytest.mark.parametrize(
    ("vehicle", "references", "words"),
    [
        ("spacecraft", {}, "has none"),
        ("spacecraft", {"sun": None}, "only sun"),
        ("spacecraft", {"sun": [1, 0, 1], "star": [-2, 0, -2]}, "sun and star, which are parallel"),
        ("any", {"lamp": [0, 0, 1]}, "gravity and lamp, which are parallel"),
        ("spacecraft", {"sun": [1, 0, 1], "field": None}, None),
        ("any", {"sun": [1, 0, 1]}, None),
        ("any", {}, None),
    ],
)
def test_a_set_up_that_can_never_fix_the_attitude_says_so(vehicle, references, words):
    blocks = {f"{name}.reference": reference for name, reference in references.items() if reference}
    notes = on_the_papers_array({"vehicle": vehicle, "use_mag": False, "directions": [*references], **blocks}).notes
    assert [bool(re.search(f"never fix the attitude.*{words}", note)) for note in notes] == [True] * bool(words)


def test_a_changed_copy_has_its_own_shortcomings_and_keeps_the_other_notes():
    blind = replace(on_the_papers_array({"k9": 1}), vehicle="spacecraft", use_mag=False)
    assert ["'k9'" in blind.notes[0], "never fix the attitude" in blind.notes[1]] == [True, True]
    assert replace(blind, vehicle="any").notes == blind.notes[:1]
