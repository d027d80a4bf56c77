"""The filter's constants. Sizes are standard deviations, and magnetic ones are shares of the field's strength."""


class Tuning:
    window: float = 0.04  # s between corrections
    window_turn: float = 0.4  # rad; the Jacobians hold for no more, so a fast spin shortens the window

    bias_size: float = 0.2  # m/s²
    bias_drift: float = 3e-4  # m/s² per √s
    matrix_size: float = 2e-3  # scale and misalignment
    matrix_drift: float = 2e-6  # per √s
    position_size: float = 5e-4  # m
    unmodelled: float = 1e-5  # √s; noise in proportion to the readings, for what the error model leaves out
    blind_theta: float = 5.0  # rad/s² · √s; the turning that must be allowed for where θ cannot be measured
    second_order: float = 10.0  # windows for which the centripetal term's linearisation error lasts
    centripetal_gate: float = 4.0  # mean squared innovation past which it is taken for an outlier
    noise_memory: float = 1.0  # s
    colour_memory: float = 5.0  # s
    colour_band: float = 0.1  # s; the noise that makes the rate drift is measured around 1/(√2 · this) rad/s

    initial_tilt: float = 0.5  # rad
    initial_rate: float = 2.0  # rad/s

    speed_floor: float = 0.02  # m/s · √s
    speed_start: float = 0.3  # m/s · √s
    speed_ceiling: float = 30.0  # m/s · √s
    speed_band: float = 0.5  # s; faster movement is shaking, which averages out by itself
    speed_drift: float = 2.0
    turn_noise: float = 0.002
    speed_gain: float = 2.0
    speed_attack: float = 0.5  # s
    speed_release: float = 3.0  # s
    speed_walk: float = 0.05  # 1/s; how freely the mean velocity wanders, relative to the movement about it
    shake_gain: float = 0.3
    steady_time: float = 0.5
    colour_floor: float = 0.002
    drift_gain: float = 1.0
    no_delay_odds: float = 10.0
    push_gain: float = 0.1
    turn_slow: float = 1.0
    turn_fast: float = 0.3
    turn_release: float = 2.0
    turn_floor: float = 0.05
    turn_gain: float = 3.0
    turn_steady: float = 1.0
    push_drift: float = 1.0
    push_time: float = 0.3
    push_walk: float = 0.01
    hold_modes: float = 3.0
    hold_angle: float = 0.1
    hold_rate: float = 3.0

    field_size: float = 0.3
    field_drift: float = 1e-4  # per √s
    hard_iron_size: float = 0.02
    hard_iron_drift: float = 1e-4  # per √s
    soft_iron_size: float = 0.004
    delay_size: float = 0.01  # s
    ripple_size: float = 0.003  # the field's unevenness at rest
    ripple_moving: float = 0.006  # and what movement adds
    ripple_time: float = 3.0  # s
    magnet_size: float = 0.001
    magnet_time: float = 30.0  # s
    ripple_growth: float = 0.3  # a disturbance changes in proportion to its size
    magnet_growth: float = 0.1
    ripple_to_magnet: float = 0.1
    mag_gate: float = 8.0  # mean squared innovation past which the field is taken to have changed
    mag_jump: float = 1.0
    mag_jump_body: float = 0.3
    mag_noise_gain: float = 1.0

    timing: float = 0.002  # s; how well a stamp gives the instant of its sample
    tilt_floor: float = 0.003  # rad; the mounting, which no sensor on board can check
    heading_floor: float = 0.01  # rad; likewise the local field's direction
    rate_lead: float = 0.7
    longest_lag: float = 0.04
    vibration_ratio: float = 4.0
    slack_gain: float = 1.0
    field_walk: float = 0.001
    turn_doubt: float = 30.0
    cap_floor: float = 0.3
    cap_gain: float = 15.0
    cap_release: float = 5.0
    evidence_gain: float = 50.0
    evidence_release: float = 10.0
