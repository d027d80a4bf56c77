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
    bias_drift: float = 0.00016  # m/s² per √s
    matrix_size: float = 0.004  # scale and misalignment
    matrix_drift: float = 2e-6  # per √s
    position_share: float = 0.0025  # of the array's radius: a small array is made more precisely than a large one

    # Their noise; see noise.py and prefilter.py.
    unmodelled: float = 3e-05  # √s; noise in proportion to the readings, for what the error model leaves out
    turn_noise: float = 0.0027  # √s; likewise of the attitude, in proportion to the unsteady part of the rate
    steady_time: float = 0.5  # s; slower change is steady
    blind_theta: float = 5.0  # rad/s² · √s; the turning that must be allowed for where θ cannot be measured
    second_order: float = 10.0  # windows for which the centripetal term's linearisation error lasts
    centripetal_gate: float = 4.0  # mean squared innovation past which it is taken for an outlier
    noise_memory: float = 1.0  # s
    colour_memory: float = 5.0  # s
    colour_band: float = 0.1  # s; the noise that makes the rate drift is measured around 1/(√2 · this) rad/s
    colour_floor: float = 0.002  # the least share of the noise that is taken to drift
    drift_gain: float = 2.2  # on the measured share
    vibration_ratio: float = 4.0  # of fast noise to slow, past which the readings are low-passed
    longest_lag: float = 0.05  # s, of that low-pass
    rate_lead: float = 0.7  # the share of the lag by which the rate is advanced; more would bring the noise back

    # How far the point of linearisation stays put; see linearisation.py.
    hold_modes: float = 3.0  # times the noise's variance, as for the next two
    hold_theta: float = 2.0
    hold_rate: float = 3.0
    hold_angle: float = 0.071  # rad

    # The belief about velocity; see movement.py.
    speed_floor: float = 0.071  # m/s · √s
    speed_start: float = 0.3  # m/s · √s
    speed_ceiling: float = 30.0  # m/s · √s
    speed_band: float = 0.54  # s; faster movement is shaking, which averages out by itself
    speed_drift: float = 2.9  # s; slower movement may be the filter's own drift
    speed_gain: float = 1.1  # s, on the squared speed between those two
    shake_gain: float = 0.11  # s, on the squared speed with the shaking left in
    speed_attack: float = 0.55  # s
    speed_release: float = 7.1  # s
    speed_walk: float = 0.082  # 1/s; how freely the mean velocity wanders, relative to the movement about it
    push_time: float = 0.93  # s; the push is the acceleration between this and the next
    push_drift: float = 5.1  # s
    push_gain: float = 0.028  # s³
    push_walk: float = 0.0063  # s
    novelty_ratio: float = 4.5  # a squared push this many times the usual is a step to a new velocity
    novelty_time: float = 5.0  # s
    novelty_walk: float = 0.47  # s
    quiet_gain: float = 110.0  # s³; the level falls at once to this times the squared push
    quiet_release: float = 0.27  # s
    level_walk: float = 0.042  # 1/s; what it falls by is put down to a change in the mean
    cap_floor: float = 0.3  # m/s · √s; the level is held to this and the next times the force's departure from g
    cap_gain: float = 4.7  # m · s
    cap_release: float = 5.0  # s
    start_thrust: float = 0.2  # s³

    # The belief about turning; see turning.py.
    turn_floor: float = 0.0055  # rad/s · √s
    turn_time: float = 1.8  # s
    turn_gain: float = 0.28  # s, on the squared rate over that time
    turn_release: float = 0.21  # s
    turn_instant: float = 0.045  # s, on the squared rate now
    lasting_time: float = 2.6  # s
    lasting_gain: float = 16.0  # s; large, so that a turn that lasts is not resisted
    lasting_knee: float = 0.15  # rad/s
    turn_doubt: float = 4.7  # s, on the rate's variance
    doubt_knee: float = 0.05  # (rad/s)²
    calm_turn: float = 0.14  # rad/s · √s; the floor while the force stays within the next of g
    calm_thrust: float = 0.14  # m/s²
    lone_floor: float = 0.02  # rad/s · √s; the floor with no magnetometer
    lone_doubt: float = 0.02  # (rad/s)² · s; the most that doubt adds to that
    turn_sure: float = 9.0  # the squared rate over its variance at which a turn is half believed
    seen_time: float = 0.15  # s
    seen_gain: float = 3.0  # s

    # The magnetometer's errors.
    field_size: float = 0.3
    field_drift: float = 1e-4  # per √s
    field_walk: float = 0.00041  # per √s, in motion
    hard_iron_size: float = 0.019
    hard_iron_drift: float = 1e-4  # per √s
    soft_iron_size: float = 0.025
    delay_size: float = 0.01  # s
    no_delay_odds: float = 10.0
    mag_noise_gain: float = 4.5  # on the variance seen between windows, since real noise is not white

    # Magnetic disturbances; see disturbance.py.
    ripple_size: float = 0.0012  # the field's unevenness at rest
    ripple_moving: float = 0.0093  # and what movement adds
    ripple_time: float = 0.31  # s
    ripple_growth: float = 0.94  # a disturbance changes in proportion to its size
    magnet_size: float = 0.0012
    magnet_time: float = 20.0  # s
    magnet_growth: float = 0.19
    ripple_to_magnet: float = 0.065
    mag_gate: float = 3.1  # mean squared innovation past which the field is taken to have changed
    mag_jump: float = 1.3  # the ripple's variance then grows by this times the squared innovation
    mag_jump_body: float = 0.46  # and the magnet's by this share of that
    evidence_gain: float = 33.0  # a disturbance's square is believed up to this times that of the strength's error
    evidence_release: float = 10.0  # s
    swell_fast: float = 0.2  # s; the swell is the change in strength between this and the next
    swell_slow: float = 1.0  # s
    swell_knee: float = 0.029
    swell_release: float = 0.45  # s
    swell_gain: float = 0.79  # 1/s, into the ripple
    swell_body: float = 0.02  # 1/s, into the magnet
    swell_trust: float = 71.0  # how much more gravity is trusted meanwhile

    # A group's squared estimate over its expected value, past which its prior is widened; see priors.py.
    position_gate: float = 1.5
    iron_gate: float = 6.0
    most_widenings: int = 4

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
