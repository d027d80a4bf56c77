"""The filter's constants. Sizes are standard deviations, and magnetic ones are shares of the field's strength.

A level is a spectral density. A knee is where a term starts to count. A release is how fast a held peak is let go.
"""


class Tuning:
    window: float = 0.04  # s between corrections
    window_turn: float = 0.4  # rad; the Jacobians hold for no more, so a fast spin shortens the window
    initial_tilt: float = 0.5  # rad
    initial_rate: float = 2.0  # rad/s

    # The accelerometers' errors.
    bias_size: float = 0.2  # m/s²
    bias_drift: float = 2e-4  # m/s² per √s
    matrix_size: float = 3e-3  # scale and misalignment
    matrix_drift: float = 2e-6  # per √s
    position_size: float = 5e-4  # m

    # Their noise; see noise.py and prefilter.py.
    unmodelled: float = 2e-5  # √s; noise in proportion to the readings, for what the error model leaves out
    turn_noise: float = 0.003  # √s; likewise of the attitude, in proportion to the unsteady part of the rate
    steady_time: float = 0.5  # s; slower change is steady
    blind_theta: float = 5.0  # rad/s² · √s; the turning that must be allowed for where θ cannot be measured
    second_order: float = 7.5  # windows for which the centripetal term's linearisation error lasts
    centripetal_gate: float = 4.0  # mean squared innovation past which it is taken for an outlier
    noise_memory: float = 1.0  # s
    colour_memory: float = 5.0  # s
    colour_band: float = 0.1  # s; the noise that makes the rate drift is measured around 1/(√2 · this) rad/s
    colour_floor: float = 0.002  # the least share of the noise that is taken to drift
    drift_gain: float = 2.6  # on the measured share
    vibration_ratio: float = 4.0  # of fast noise to slow, past which the readings are low-passed
    longest_lag: float = 0.049  # s, of that low-pass
    rate_lead: float = 0.7  # the share of the lag by which the rate is advanced; more would bring the noise back

    # How far the point of linearisation stays put; see linearisation.py.
    hold_modes: float = 3.0  # times the noise's variance, as for the next two
    hold_theta: float = 2.0
    hold_rate: float = 3.0
    hold_angle: float = 0.1  # rad

    # The belief about velocity; see movement.py.
    speed_floor: float = 0.07  # m/s · √s
    speed_start: float = 0.3  # m/s · √s
    speed_ceiling: float = 30.0  # m/s · √s
    speed_band: float = 0.45  # s; faster movement is shaking, which averages out by itself
    speed_drift: float = 11.0  # s; slower movement may be the filter's own drift
    speed_gain: float = 0.79  # s, on the squared speed between those two
    shake_gain: float = 0.049  # s, on the squared speed with the shaking left in
    speed_attack: float = 0.71  # s
    speed_release: float = 5.2  # s
    speed_walk: float = 0.098  # 1/s; how freely the mean velocity wanders, relative to the movement about it
    push_time: float = 0.79  # s; the push is the acceleration between this and the next
    push_drift: float = 6.1  # s
    push_gain: float = 0.025  # s³
    push_walk: float = 0.0075  # s
    novelty_ratio: float = 2.4  # a squared push this many times the usual is a step to a new velocity
    novelty_time: float = 5.0  # s
    novelty_walk: float = 0.25  # s
    quiet_gain: float = 120.0  # s³; the level falls at once to this times the squared push
    quiet_release: float = 0.44  # s
    level_walk: float = 0.037  # 1/s; what it falls by is put down to a change in the mean
    cap_floor: float = 0.3  # m/s · √s; the level is held to this and the next times the force's departure from g
    cap_gain: float = 3.8  # m · s
    cap_release: float = 5.0  # s
    start_thrust: float = 0.2  # s³

    # The belief about turning; see turning.py.
    turn_floor: float = 0.0079  # rad/s · √s
    turn_time: float = 0.92  # s
    turn_gain: float = 0.3  # s, on the squared rate over that time
    turn_release: float = 0.38  # s
    turn_instant: float = 0.035  # s, on the squared rate now
    lasting_time: float = 2.1  # s
    lasting_gain: float = 22.0  # s; large, so that a turn that lasts is not resisted
    lasting_knee: float = 0.12  # rad/s
    turn_doubt: float = 3.7  # s, on the rate's variance
    doubt_knee: float = 0.05  # (rad/s)²
    calm_turn: float = 0.11  # rad/s · √s; the floor while the force stays within the next of g
    calm_thrust: float = 0.14  # m/s²
    lone_floor: float = 0.02  # rad/s · √s; the floor with no magnetometer
    lone_doubt: float = 0.02  # (rad/s)² · s; the most that doubt adds to that
    turn_sure: float = 9.0  # the squared rate over its variance at which a turn is half believed
    seen_time: float = 0.15  # s
    seen_gain: float = 3.0  # s

    # The magnetometer's errors.
    field_size: float = 0.3
    field_drift: float = 1e-4  # per √s
    field_walk: float = 0.00021  # per √s, in motion
    hard_iron_size: float = 0.026
    hard_iron_drift: float = 1e-4  # per √s
    soft_iron_size: float = 0.02
    delay_size: float = 0.01  # s
    no_delay_odds: float = 10.0
    mag_noise_gain: float = 4.0  # on the variance seen between windows, since real noise is not white

    # Magnetic disturbances; see disturbance.py.
    ripple_size: float = 0.00087  # the field's unevenness at rest
    ripple_moving: float = 0.01  # and what movement adds
    ripple_time: float = 1.1  # s
    ripple_growth: float = 0.43  # a disturbance changes in proportion to its size
    magnet_size: float = 0.0013
    magnet_time: float = 16.0  # s
    magnet_growth: float = 0.1
    ripple_to_magnet: float = 0.1
    mag_gate: float = 4.5  # mean squared innovation past which the field is taken to have changed
    mag_jump: float = 1.3  # the ripple's variance then grows by this times the squared innovation
    mag_jump_body: float = 0.34  # and the magnet's by this share of that
    evidence_gain: float = 40.0  # a disturbance's square is believed up to this times that of the strength's error
    evidence_release: float = 10.0  # s
    swell_fast: float = 0.2  # s; the swell is the change in strength between this and the next
    swell_slow: float = 1.0  # s
    swell_knee: float = 0.012
    swell_release: float = 0.61  # s
    swell_gain: float = 0.54  # 1/s, into the ripple
    swell_body: float = 0.014  # 1/s, into the magnet
    swell_trust: float = 130.0  # how much more gravity is trusted meanwhile
    iron_gate: float = 5.6  # the hard iron's square over its expected value, past which its prior is widened
    largest_iron: float = 0.25

    # Shocks and shaking; see shaking.py.
    jerk_gain: float = 0.1  # the share of a shock's jerk that is taken for error in the rate
    jerk_knee: float = 30.0  # (rad/s)²
    shaken_jerk: float = 1.0  # (rad/s)²
    shaken_speed: float = 4.0  # rad/s
    shaken_memory: float = 0.15  # s
    shaken_tail: float = 4.0  # degrees of freedom of the prediction's t distribution
    shaken_least: float = 0.03  # the least share of θ's aliasing that is taken to be in the centripetal terms

    # What the published covariance allows for, beyond the model.
    timing: float = 0.002  # s; how well a stamp gives the instant of its sample
    tilt_floor: float = 0.003  # rad; the mounting, which no sensor on board can check
    heading_floor: float = 0.01  # rad; likewise the local field's direction
