from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gyroless_attitude.base.errors import InputError
from gyroless_attitude.config import Accelerometer, Config, Direction, Magnetometer, declared
from gyroless_attitude.data.messages import Messages
from gyroless_attitude.geometry.frames import GRAVITY
from gyroless_attitude.simulation.free_flight import LAUNCH
from gyroless_attitude.simulation.simulator import SCENARIOS, SimulationSettings, Simulator

QUIET = {"accel_noise": 0, "mag_noise": 0, "velocity_noise": 0, "position_noise": 0, "direction_noise": 0}


def simulator(scenario, config=None, **settings):
    return Simulator(SimulationSettings(scenario=scenario, **settings), config)


def channel(messages, index):
    return messages[messages.channel == index]


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("start", [0, 3500])
def test_attitude_rate_force_and_velocity_agree(scenario, start):
    sim = simulator(scenario, seed=3, start=start)
    time, step = np.linspace(0, 130, 9001), 2e-6
    before, now, after = (sim.kinematics(time + offset) for offset in (-step, 0, step))
    turned = (before.enu_from_body.inv() * after.enu_from_body).as_rotvec()
    np.testing.assert_allclose(turned / (2 * step), now.rate, atol=1e-4)
    np.testing.assert_allclose((after.rate - before.rate) / (2 * step), now.angular_acceleration, 1e-5, 1e-3)
    acceleration = now.enu_from_body.apply(now.force) - [0, 0, GRAVITY * (sim.config.vehicle != "spacecraft")]
    np.testing.assert_allclose((after.velocity_enu - before.velocity_enu) / (2 * step), acceleration, 1e-5, 1e-4)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_nothing_jumps_between_the_phases_of_a_motion(scenario):
    step, start, end = (5e-5, 11.9, 15.1) if scenario == "ball" else (2e-3, 0, 125)  # its blow is over in 10 ms
    sim = simulator(scenario, vibration=0, spin_rate=10)
    body = sim.kinematics(np.arange(start, end, step))

    def miss(values, slopes):
        return np.abs(np.diff(values, axis=0) - (slopes[1:] + slopes[:-1]) * step / 2).max()

    assert miss(body.rate, body.angular_acceleration) < 1e-4
    gravity = [0, 0, GRAVITY * (sim.config.vehicle != "spacecraft")]
    assert miss(body.velocity_enu, body.enu_from_body.apply(body.force) - gravity) < 1e-4
    fastest = np.linalg.norm(body.rate, axis=1).max()
    assert np.abs(np.diff(body.enu_from_body.as_quat(), axis=0)).max() < 0.51 * fastest * step


def test_paper_is_the_default_and_follows_section_v():
    sim = Simulator()
    messages, truth = sim.advance(20_000)
    time = np.arange(20_000) / 1000
    np.testing.assert_array_equal(truth.stamp_ns, np.arange(20_000) * 10**6)
    expected = np.column_stack([np.sin(0.1 * time), np.cos(0.1 * time), np.ones_like(time)])
    np.testing.assert_allclose(truth.angular_velocity, expected, atol=1e-12)
    assert replace(sim.config, magnetic_field=None) == Config(estimator="observer", k1=3, k2=1, k3=0)
    world_from_body = Rotation.from_quat(truth.quaternion_xyzw)
    force, field = (world_from_body.apply(channel(messages, index).xyz) for index in (0, 4))
    np.testing.assert_allclose(force.mean(axis=0), [0, 0, GRAVITY], atol=0.01)
    np.testing.assert_allclose(force.std(axis=0), 0.3, rtol=0.03)
    strength = np.linalg.norm(field.mean(axis=0))
    np.testing.assert_allclose(field.mean(axis=0) / strength, sim.config.magnetic_field, atol=0.01)
    np.testing.assert_allclose(field.std(axis=0) / strength, 0.3, rtol=0.03)


def test_a_multirotor_flips_and_feels_only_thrust_and_drag():
    body = simulator("aerobatic", vibration=0).kinematics(np.arange(0, 60, 0.002))
    upside_down = body.enu_from_body.as_matrix()[:, 2, 2] < -0.9
    assert np.count_nonzero(np.diff(upside_down.astype(int)) == 1) == 5
    thrust = body.force + 0.3 * body.enu_from_body.inv().apply(body.velocity_enu)
    assert np.percentile(np.linalg.norm(thrust[:, :2], axis=1), 85) < 1e-9
    assert np.abs(body.force[upside_down]).max() < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_weave_takes_off_and_then_feels_drag_on_its_airspeed(seed):
    sim = simulator("weave", seed=seed, vibration=0, wind=4)
    ground, flight = sim.kinematics(np.arange(0, 5, 0.01)), sim.kinematics(np.arange(9, 60, 0.01))
    np.testing.assert_allclose(ground.force - [0, 0, GRAVITY], 0, atol=1e-12)
    assert not ground.velocity_enu.any()
    airspeed = flight.enu_from_body.inv().apply(flight.velocity_enu - [4, 0, 0])
    np.testing.assert_allclose(flight.force[:, :2], -0.3 * airspeed[:, :2], atol=1e-9)
    bank = flight.enu_from_body.as_euler("ZYX", degrees=True)[:, 2]
    assert 18 < bank.std() < 28


def test_an_aeroplane_flies_along_its_nose_with_no_sideways_force():
    body = simulator("turn", wind=7).kinematics(np.arange(0, 120, 0.01))
    airspeed = body.enu_from_body.inv().apply(body.velocity_enu - [7, 0, 0])
    np.testing.assert_allclose(airspeed[:, 1:], 0, atol=1e-9)
    np.testing.assert_allclose(body.force[:, 1], 0, atol=1e-9)
    bank = body.enu_from_body.as_euler("ZYX", degrees=True)[:, 2]
    assert min(np.mean(bank < -25), np.mean(bank > 25)) > 0.25


@pytest.mark.parametrize("seed", range(3))
def test_an_aeroplane_loops_rolls_and_stays_upside_down(seed):
    body = simulator("loops", seed=seed, wind=0).kinematics(np.arange(0, 60, 0.01))
    nose, _, top = body.enu_from_body.as_matrix()[:, 2].T
    assert nose.max() > 0.99 > -0.99 > nose.min()
    assert np.count_nonzero(np.diff((top < -0.8).astype(int)) == 1) == 3
    assert body.force[4000:5400, 2].max() < -0.6 * GRAVITY
    airspeed = body.enu_from_body.inv().apply(body.velocity_enu)
    assert np.abs(airspeed[:, 1:] / airspeed[:, :1]).max() < 0.25
    # Lift comes with an angle of attack, and a sideways force with slip.
    assert all(np.corrcoef(body.force[:, axis], airspeed[:, axis])[0, 1] < -0.9 for axis in (1, 2))


@pytest.mark.parametrize("seed", range(3))
def test_a_car_stops_and_goes_and_a_boat_never_rests(seed):
    car, boat = (simulator(name, seed=seed, vibration=0).kinematics(np.arange(0, 90, 0.02)) for name in ("car", "boat"))
    speed = np.linalg.norm(car.velocity_enu, axis=1)
    assert speed.max() > 5
    assert np.abs(car.rate[speed == 0]).max() < 1e-9
    assert np.abs(car.force[:, :2]).max() < 0.5 * GRAVITY
    assert np.linalg.norm(boat.rate[:100], axis=1).mean() > 0.01


def test_unshared_vibration_is_white_noise_on_the_rate():
    shaken, smooth = (simulator("weave", unshared_vibration=size).advance(12_000)[0] for size in (3, 0))
    first, second = (channel(shaken, index).xyz - channel(smooth, index).xyz for index in (0, 1))
    np.testing.assert_allclose(first.std(axis=0), 3, rtol=0.05)
    rate_error = np.cumsum((second - first)[:, 1]) / 120 / 0.1
    assert rate_error.std() == pytest.approx(0.25, rel=0.1)
    assert abs(np.corrcoef(rate_error[1:], rate_error[:-1])[0, 1]) < 0.05


def test_spin_passes_a_gyroscopes_range_in_either_direction():
    assert simulator("spin", start=20).advance(100)[1].angular_velocity[:, 2].min() > 99
    assert simulator("spin", start=20, spin_rate=-40).advance(100)[1].angular_velocity[:, 2].max() < -39


def test_calibration_has_still_poses_all_round_and_then_tumbles():
    sim = simulator("calibration")
    body = sim.kinematics(np.arange(0, sim.duration, 0.01))
    still = np.abs(body.rate).max(axis=1) == 0
    poses = np.unique(body.force[still].round(3), axis=0) / GRAVITY
    assert len(poses) == 14
    assert np.linalg.svd(poses, compute_uv=False).min() > 2
    assert body.rate[7500:11000].std(axis=0).min() > 2


def test_output_does_not_depend_on_chunking():
    settings = {"velocity_rate": 7, "position_rate": 3, "unshared_vibration": 1, "rate": 833}
    settings |= {"quality": "as_built", "position_wander": 1, "fault": "frozen", "fault_start": 2}
    whole, parts = (simulator("aerobatic", Config(directions=(Direction("star"),)), **settings) for _ in range(2))
    counts = [0, 1, 2047, 0, 3, 4500, *np.random.default_rng(0).integers(0, 9, 400).tolist()]
    pieces = [parts.advance(count) for count in counts]
    messages, truth = whole.advance(sum(counts))
    assert [len(piece.stamp_ns) for _, piece in pieces] == counts
    joined = Messages.concatenate([piece for piece, _ in pieces])
    for name in ("stamp_ns", "channel", "xyz", "flag"):
        np.testing.assert_array_equal(getattr(joined, name), getattr(messages, name))
    np.testing.assert_array_equal(np.concatenate([piece.quaternion_xyzw for _, piece in pieces]), truth.quaternion_xyzw)


def test_each_sensor_keeps_its_rate():
    sim = simulator("hover", rate=400, mag_rate=75, velocity_rate=5)
    assert sim.config.channels == ("imu0", "imu1", "imu2", "imu3", "mag", "velocity")
    assert np.bincount(sim.advance(8000)[0].channel).tolist() == [8000] * 4 + [1500, 100]
    assert np.bincount(simulator("calibration", mag_rate=0.1).advance(10_001)[0].channel)[4] == 2


def test_sensor_errors_follow_the_seed_and_not_the_scenario():
    bench = simulator("calibration", seed=5)
    assert simulator("aerobatic", seed=5, quality="uncalibrated").true_config == bench.true_config
    assert simulator("calibration", seed=6).true_config != bench.true_config
    unbiased = simulator("calibration", seed=5, accel_bias=0).true_config
    np.testing.assert_array_equal(unbiased.positions, bench.true_config.positions)
    assert unbiased.accelerometers[0].bias == (0, 0, 0)


def test_errors_have_the_stated_sizes():
    positions = np.random.default_rng(0).uniform(-0.1, 0.1, (32, 3))
    believed = Config(tuple(Accelerometer(f"a{i}", position=tuple(p)) for i, p in enumerate(positions)))
    true = simulator("calibration", believed).true_config
    assert np.std([sensor.bias for sensor in true.accelerometers]) == pytest.approx(0.3, rel=0.2)
    assert np.std([sensor.body_from_raw - np.eye(3) for sensor in true.accelerometers]) == pytest.approx(0.02, rel=0.2)
    assert np.std(true.positions - positions) == pytest.approx(0.002, rel=0.2)
    assert np.linalg.norm(true.magnetometers[0].bias) == pytest.approx(0.3 * 50e-6)


@pytest.mark.parametrize(("world_frame", "up"), [("enu", 1), ("nwu", 1), ("ned", -1)])
def test_true_config_undoes_every_error_on_a_users_array(world_frame, up):
    in_g = (GRAVITY, 0, 0, 0, GRAVITY, 0, 0, 0, GRAVITY)
    believed = Config(
        accelerometers=(
            Accelerometer("left", position=(0.2, 0.1, 0), rpy=(np.pi, 0, 0.4), bias=(0.1, 0, 0)),
            Accelerometer("right", position=(0.2, -0.1, 0), matrix=in_g),
            Accelerometer("tail", position=(-0.1, 0, 0.05)),
        ),
        magnetometers=(Magnetometer("compass", rpy=(0, 1, 0)),),
        estimator="kalman",
        world_frame=world_frame,
        declination=0.2,
        use_velocity=True,
    )
    sim = simulator("aerobatic", believed, quality="uncalibrated", start=12, mag_delay=0.02, vibration=0, **QUIET)
    messages, truth = sim.advance(3000)
    assert sim.config == believed
    body = sim.kinematics(truth.stamp_ns / 1e9)
    for index, sensor in enumerate(sim.true_config.accelerometers):
        turning = np.cross(body.angular_acceleration, sensor.position)
        expected = body.force + turning + np.cross(body.rate, np.cross(body.rate, sensor.position))
        np.testing.assert_allclose(sensor.correct(channel(messages, index).xyz), expected, atol=1e-9)

    world_from_body = Rotation.from_quat(truth.quaternion_xyzw)
    field = sim.true_config.magnetometers[0].correct(channel(messages, 3).xyz)[2:]
    field = world_from_body[:-20:10].apply(field) / 50e-6
    np.testing.assert_allclose(field - sim.true_config.magnetic_field, 0, atol=1e-9)
    gained = np.cumsum(world_from_body.apply(body.force) - [0, 0, up * GRAVITY], axis=0)[::100] / 1000
    velocity = channel(messages, 4).xyz
    np.testing.assert_allclose(velocity - velocity[0], gained, atol=0.05)


@pytest.mark.parametrize("scenario", ["aerobatic", "turn", "paper"])
def test_fixes_are_the_antennas_and_as_old_as_set(scenario):
    config = Config(estimator="kalman", antenna=(0.3, -0.2, 0.5), world_frame="ned", position_delay=0.05)
    settings = {"rate": 1000, "velocity_rate": 1000, "position_rate": 1000, "vibration": 0, "start": 10, **QUIET}
    sim = simulator(scenario, replace(config, position_delay=None), **settings)
    messages, truth = sim.advance(7000)
    velocity, position = (channel(messages, index).xyz for index in (5, 6))
    origin = position - Rotation.from_quat(truth.quaternion_xyzw).apply(config.antenna)
    np.testing.assert_allclose(origin[:, [1, 0, 2]] * [1, 1, -1], sim.displacement_enu(truth.stamp_ns / 1e9), atol=1e-6)
    np.testing.assert_allclose(origin[0], 0, atol=1e-12)
    np.testing.assert_allclose((position[2:] - position[:-2]) / 2e-3, velocity[1:-1], atol=3e-3)

    late, _ = simulator(scenario, config, fix_delay=0.1, **settings).advance(7000)
    np.testing.assert_allclose(channel(late, 5).xyz[100:], velocity[:-100], atol=1e-9)
    np.testing.assert_allclose(channel(late, 6).xyz[150:], position[:-150], atol=1e-6)


def test_slow_fixes_keep_their_rate_and_noise():
    noisy, exact = (simulator("weave", position_rate=4, position_noise=size).advance(12_000)[0] for size in (0.5, 0))
    assert (channel(noisy, 5).xyz - channel(exact, 5).xyz).std() == pytest.approx(0.5, rel=0.1)
    assert len(channel(noisy, 5)) == 400
    assert len(channel(simulator("hover", position_rate=0.1).advance(10_001)[0], 5)) == 2


def test_on_orbit_nothing_weighs_and_the_sun_is_eclipsed():
    sim = simulator("orbit", eclipse=30)
    assert (sim.config.vehicle, sim.config.channels[4:]) == ("spacecraft", ("sun", "field", "field_reference"))
    messages, truth = sim.advance(24_000)
    assert not sim.kinematics(np.arange(100.0)).force.any()
    assert 1 < np.linalg.norm(truth.angular_velocity, axis=1).mean() < 2
    assert np.bincount(messages.channel)[4:].tolist() == [1800, 2400, 120]
    assert np.diff(channel(messages, 4).stamp_ns).max() == 30.05e9
    references = channel(messages, 6).xyz
    assert 10 < np.degrees(np.arccos(references[0] @ references[-1])) < 25


@pytest.mark.parametrize("seed", range(3))
def test_a_rocket_is_boosted_and_then_feels_only_drag_along_its_nose(seed):
    time = np.arange(0, 250, 0.05)
    body = simulator("rocket", seed=seed).kinematics(time)
    speed = np.linalg.norm(body.velocity_enu, axis=1)
    coast = (time > LAUNCH + 4) & (speed > 90)
    assert speed[time < LAUNCH].max() < 1e-3
    assert 9 * GRAVITY < body.force[:, 2].max() < 10.01 * GRAVITY
    assert np.abs(body.force[coast, :2]).max() < 0.2
    drag = -body.force[coast, 2] / speed[coast] ** 2
    np.testing.assert_allclose(drag, np.median(drag), rtol=0.03)
    np.testing.assert_allclose(body.rate[:, 2], 12 * speed / speed.max(), atol=0.05)
    assert body.enu_from_body[-1].apply([0, 0, 1])[2] < -0.99


@pytest.mark.parametrize("seed", range(3))
def test_a_ball_clips_its_sensors_only_in_the_blow_and_then_falls_freely(seed):
    sim = simulator("ball", seed=seed)
    messages, _ = sim.advance(14_400)
    clipped = messages.stamp_ns[(np.abs(messages.xyz) >= sim.config.accelerometers[0].range).any(axis=1)] / 1e9
    assert LAUNCH < clipped.min() < clipped.max() < LAUNCH + 0.01
    body = sim.kinematics(LAUNCH + np.arange(0.1, 2.4, 0.1))
    np.testing.assert_allclose(np.linalg.norm(body.rate, axis=1), 50, rtol=0.01)
    drag = body.enu_from_body.apply(body.force)
    np.testing.assert_allclose(np.cross(drag, body.velocity_enu), 0, atol=1e-9)
    assert (np.sum(drag * body.velocity_enu, axis=1) < 0).all()


@pytest.mark.parametrize("world_frame", ["enu", "ned"])
def test_a_satellite_obeys_eulers_equations_and_reads_the_field_of_its_reference(world_frame):
    sim = simulator("satellite", Config(world_frame=world_frame), rate=10, quality="ideal", **QUIET)
    assert sim.config.channels[4:] == ("mag", "sun", "mag_reference")
    messages, truth = sim.advance(15_000)
    field, reference = channel(messages, 4).xyz[::10], channel(messages, 6).xyz
    np.testing.assert_allclose(Rotation.from_quat(truth.quaternion_xyzw[::10]).apply(field), reference, atol=1e-12)
    assert 25e-6 <= np.linalg.norm(reference, axis=1).min() < 0.8 * np.linalg.norm(reference, axis=1).max() <= 40e-6
    assert np.diff(channel(messages, 5).stamp_ns).max() == pytest.approx(300e9, rel=1e-3)

    # Some symmetric inertia J has J θ + Ω × J Ω = 0 throughout.
    body, bases = sim.kinematics(np.arange(50.0)), [np.outer(a, b) for a in np.eye(3) for b in np.eye(3)]
    bases = [bases[index] + bases[index].T for index in (0, 1, 2, 4, 5, 8)]
    torques = [(body.angular_acceleration @ J + np.cross(body.rate, body.rate @ J)).ravel() for J in bases]
    assert np.linalg.svd(torques, compute_uv=False)[-1] < 1e-12
    np.testing.assert_allclose(np.linalg.norm(body.rate, axis=1), 0.5)


@pytest.mark.parametrize("world_frame", ["enu", "ned"])
def test_directions_are_their_references_as_the_sensors_see_them(world_frame):
    sensors = (Direction("star", rpy=(0.3, -1, 2), reference=(3, 0, 4)), Direction("beacon", rpy=(1, 0, 0)))
    config = Config(use_mag=False, directions=sensors, world_frame=world_frame)
    messages, truth = simulator("paper", config, rate=10, direction_rate=1, **QUIET).advance(3000)
    attitude = Rotation.from_quat(truth.quaternion_xyzw[::10])
    for index, expected in ((4, [0.6, 0, 0.8]), (5, channel(messages, 6).xyz)):
        in_body = Rotation.from_euler("xyz", sensors[index - 4].rpy).apply(channel(messages, index).xyz)
        np.testing.assert_allclose(attitude.apply(in_body) - expected, 0, atol=1e-12)


def test_each_flying_scenario_names_its_vehicle():
    vehicles = [simulator(scenario).config.vehicle for scenario in ("weave", "turn", "aerobatic")]
    assert vehicles == ["multirotor", "fixed_wing", "any"]


def test_readings_clip_at_the_range():
    believed = Config(tuple(replace(sensor, range=156.9) for sensor in Config().accelerometers))
    assert np.abs(simulator("spin", believed, start=20).advance(10)[0].xyz).max() == 156.9


@pytest.mark.parametrize(
    ("layout", "count", "estimator"), [("cube", 8, "observer"), ("square", 4, "kalman"), ("triangle", 3, "kalman")]
)
def test_layouts_have_the_edge_asked_for(layout, count, estimator):
    config = simulator("paper", layout=layout, size=0.2).config
    assert (len(config.positions), config.estimator) == (count, estimator)
    assert np.linalg.norm(config.positions[1] - config.positions[0]) == pytest.approx(0.2)


@pytest.mark.parametrize("name", [parameter.name for parameter in declared(SimulationSettings)])
@pytest.mark.parametrize("value", [float("nan"), -1e4, "fast", True])
def test_a_wrong_setting_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=name):
        Simulator(SimulationSettings(**{"fault": "jump", name: value}))
