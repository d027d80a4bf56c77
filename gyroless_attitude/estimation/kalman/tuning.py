"""The filter's constants, which `make fit` searches for, and its switches, which `make benchmark-ablation` tries.

A size is a standard deviation before anything is learnt. A walk is one that grows as √s. A floor in units · √s is that
of a mean over one second.
"""


class Tuning:
    window: float = 0.05  # s between corrections
    window_turn: float = 0.4  # rad; a faster turn shortens the window
    gate: float = 5.3  # the test ratio past which a thing is no longer noise
    short_memory: float = 0.45  # s: quicker motion is not judged, and an aid may fail for this long
    memory: float = 0.6  # s over which noise and movement are judged
    long_memory: float = 2.8  # s that a bout of movement lasts

    # Learning the sizes of errors, and their pace; see beliefs.py.
    learning_time: float = 15.0  # s for which each feature of a motion teaches the calibration; see novelty.py
    size_habit: float = 2.5  # how many states' worth of evidence the first size counts as
    size_evidence: float = 1.7  # states' worth of evidence, in which that fades
    largest_size: float = 3.0  # times the first; each group's least size is that of calibrated sensors
    pace_memory: float = 2.0  # s over which corrections are summed
    pace_time: float = 5.0  # s in which a pace can fall by e

    # The accelerometers.
    matrix_size: float = 0.013  # of scale and misalignment, by which they differ from each other
    least_matrix: float = 0.0013
    common_matrix: float = 0.003  # of what they share, which is small because they define the body's axes
    position_share: float = 0.01  # of the array's radius: the size of an error in a sensor's position
    least_position: float = 0.003
    bias_walk: float = 0.002  # m/s²/√s at first
    least_bias_walk: float = 0.0016  # of a warm sensor
    most_bias_walk: float = 0.0045  # of one that is warming up fast
    nonlinearity: float = 5.4e-05  # √s: noise as a share of the reading
    turn_noise: float = 0.0001  # rad/√s for each rad/s² of θ, as from skew between the sensors' clocks
    drift_band: float = 0.2  # s: slower noise makes the rate walk
    drift_share: float = 0.4  # of that noise; the rest is aliased vibration, which averages out
    blind_theta: float = 5.0  # rad/s²: what θ may be when it cannot be measured
    brisk_rate: float = 0.25  # rad/s past which a turn is clearly one, whatever the sensors' errors
    tumble_rate: float = 4.0  # rad/s past which the centripetal terms alone give the rate

    # Any body.
    prior_weight: float = 0.25  # of these assumptions in a trial, since their errors are far from independent
    speed_floor: float = 0.14  # m/s · √s about the cruise
    push_time: float = 0.4  # s for which an acceleration is expected to add to the speed
    cruise_time: float = 6.0  # s in which a change of speed becomes the new cruise
    rate_floor: float = 0.065  # rad/s · √s
    first_turn: float = 5.0  # added to that at a start, since the body may be turning already
    turn_time: float = 3.0  # s for which a turn is expected to last
    yaw_time: float = 24.0  # s: the same for a steady one about the vertical, as in a circle or a long bend
    hidden_turn_time: float = 70.0  # s: the same for a turn of the vertical, which shows only a small part of the whole

    # The magnetometer, in shares of the field.
    field_floor: float = 0.0016  # √s
    field_walk: float = 0.0015  # /√s, of the field, which differs from place to place
    iron_walk: float = 0.0003  # /√s, of hard iron
    hard_iron_size: float = 0.15
    least_iron: float = 0.015
    soft_iron_size: float = 0.02  # which is learnt in step with that of hard iron
    iron_time: float = 3.5  # s in which a disturbance walks into hard iron, on a turning body
    still_angle: float = 0.006  # rad; a smaller turn teaches nothing of iron
    smooth_start: float = 0.04  # rad, the root of the squared corrections; a start with more has spoilt what was learnt
    field_delay_size: float = 0.01  # s

    # Fixes.
    velocity_floor: float = 0.1  # m/s
    position_floor: float = 0.04  # m
    velocity_wander: float = 0.13  # m/s: the first size of its slow error
    velocity_wander_time: float = 2.0  # s for which that lasts
    position_wander: float = 1.0  # m, likewise
    position_wander_time: float = 10.0  # s
    least_wander: float = 0.005  # times the first size, as for motion capture
    most_wander: float = 4.0  # as for a receiver among buildings
    fix_delay_size: float = 0.1  # s
    unseen_time: float = 20.0  # s for which an acceleration counts against fixes, while the heading is unknown
    antenna_size: float = 0.07  # m

    # A multirotor.
    rotor_shake: float = 0.5  # m/s² of vibration that shows the rotors to be turning
    rotor_speed: float = 4.0  # m/s: the size of its speed, and of the wind
    rotor_calm: float = 1.2  # m/s · √s about the cruise, below which it is hovering
    rotor_sway: float = 0.35  # m/s: added to `velocity_floor` in flight, where the airframe flexes
    rotor_tilt_rate: float = 0.27  # rad/s · √s
    rotor_yaw_rate: float = 0.13  # rad/s · √s
    drag: float = 0.3  # 1/s
    drag_floor: float = 0.19  # m/s² · √s
    wind_walk: float = 0.4  # m/s/√s, of the wind and of an aeroplane's airspeed

    # An aeroplane.
    airspeed: float = 25.0  # m/s, the first guess
    airspeed_size: float = 20.0  # m/s, which covers a start on the runway
    wing_wind: float = 6.0  # m/s, the size of the wind aloft
    wing_speed_floor: float = 10.0  # m/s · √s about the cruise
    wing_tilt_rate: float = 0.08  # rad/s · √s
    wing_pitch_rate: float = 0.06  # the same in pitch, where the turn about the vertical is left out
    wing_yaw_rate: float = 0.2  # rad/s · √s
    slip: float = 1.2  # m/s · √s across the nose
    lone_slip: float = 0.5  # the same with no magnetometer, when only the nose holds the heading
    climb: float = 2.5  # m/s · √s

    momentum_floor: float = 0.01  # rad/s · √s, of a spacecraft's rate about what its angular momentum gives

    splits_vibration: bool = True  # noise.py
    quiets_jacobians: bool = True  # readout.py, main_loop.py, and the field's and the aeroplane's measurements
    senses_disturbance: bool = True  # measurements/magnetic_field.py
    favours_no_delay: bool = True  # publishing.py
    adapts_cruise: bool = True  # vehicles/any_body.py, as are the next three
    assumes_no_turn: bool = True
    adapts_turn: bool = True
    follows_yaw: bool = True
    learns_sizes: bool = True  # beliefs.py
    is_invariant: bool = True  # model.py and measurements/magnetic_field.py
    tries_accelerometers: bool = True  # recovery/symptoms.py, as are the next three
    tries_headings: bool = True
    searches: bool = True
    rights_itself: bool = True
    follows_tumbles: bool = True  # recovery/spin.py
