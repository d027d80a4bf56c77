# From gyroless calibrate, on b.csv.
#
# Still poses: 15. Motion used: 66 s.
#
# Fitted
#   - The accelerometers' bias and matrix.
#   - The positions, to ±0.05 mm. They moved by 4.03 mm RMS, and imu3 most, by 5.37 mm.
#   - mag's hard iron (31% of the field), soft iron (4.9%), alignment (1.6°) and delay (10.0 ms).
#   - magnetic_field: it points 60.0° below the horizon, as north of the magnetic equator.
#
# Residuals, RMS                            before     after
#   Disagreement at rest                    0.3633    0.0015 m/s²
#   Error in gravity's length               0.3820    0.0015 m/s²
#   Misfit in motion, from the positions    0.0847    0.0283 m/s²
#   mag: error in the field's strength     17.6125    0.7212 %
#   mag: error in the dip at rest           9.7419    0.0288 °
#   mag: error in the field's turning       4.1809    0.3781 °
/**:
  ros__parameters:
    accelerometers: [imu0, imu1, imu2, imu3]
    imu0:
      position: [-0.002213484, -0.003076343, -0.001126245]  # In the body frame; required (m)
      topic: imu0/data_raw                    # Input topic; <name>/data_raw, or imu/mag for mag
      rpy: [0.0, 0.0, 0.0]                    # Sensor to body, as in URDF (rad)
      bias: [0.1554173, -0.1763108, -0.1787071]  # Subtracted from the raw reading (as read)
      matrix: [1.005216, 0.004086, -0.013173, -0.025791, 1.007876, 0.027719, 0.029702, -0.028359, 1.019725]  # Scale and misalignment, row by row
    imu1:
      position: [0.09860321, 0.00219131, -0.00186998]
      topic: imu1/data_raw
      rpy: [0.0, 0.0, 0.0]
      bias: [0.2033476, 0.2205138, 0.1241462]
      matrix: [1.005723, -0.009438, -0.004291, 0.017775, 1.002568, -0.00089, -0.030596, 0.002512, 0.980128]
    imu2:
      position: [-0.00045406, 0.09959509, 0.00140364]
      topic: imu2/data_raw
      rpy: [0.0, 0.0, 0.0]
      bias: [-0.2704527, 0.1564426, 0.5522542]
      matrix: [0.9903417, 0.0198386, -0.0089264, 0.0032122, 0.9909964, -0.023839, 0.0219833, 0.001149, 0.9920415]
    imu3:
      position: [0.0040643, 0.0012899, 0.1015926]
      topic: imu3/data_raw
      rpy: [0.0, 0.0, 0.0]
      bias: [-0.8157357, -0.5579718, 0.161256]
      matrix: [0.993102, 0.011106, -0.015094, -0.005207, 1.004652, -0.011646, 0.018037, 0.013984, 1.018953]

    magnetometers: [mag]
    mag:
      topic: imu/mag                          # Input topic; <name>/data_raw, or imu/mag for mag
      rpy: [0.0, 0.0, 0.0]                    # Sensor to body, as in URDF (rad)
      bias: [-3.28011e-06, 7.77063e-06, -1.242273e-05]  # Subtracted from the raw reading (as read)
      matrix: [0.986446, 0.04212, 0.00915, 0.03468, 0.970732, 0.041331, -0.04353, 0.054468, 1.04788]  # Scale and misalignment, row by row
      delay: 0.009983                         # How long before its stamp a reading was true (s)

    estimator: kalman                         # observer (the paper's) or kalman (for real hardware)
    k1: 3.0                                   # The observer's attitude gain (1/s)
    k2: 1.0                                   # The observer's rate gain (1/s²)
    use_mag: true                             # Use the magnetometers
    magnetic_field: [0.0, 0.5000039, -0.8660232]  # The field's direction in world_frame; left out, the dip is measured
    declination: 0.0                          # Magnetic north, east of true north (rad)
    use_velocity: false                       # kalman uses the velocity topic, in world_frame
    world_frame: enu                          # enu, ned or nwu
    fixed_frame: odom                         # The world's TF frame
    frame_id: imu_link                        # The body's TF frame
    publish_tf: false                         # Publish the attitude on /tf
    display_rate: 30.0                        # Rate of pose, markers and /tf (Hz)
    constant_dt: 0.0                          # If positive, the sample period to use in place of stamps (s)
    max_wait: 0.2                             # How long an estimate waits for a late topic (s)
    initial_angular_velocity: [0.0, 0.0, 0.0]  # The observer's first angular velocity (rad/s)
    reference_attitude: [0.0, 0.0, 0.0, 1.0]  # The observer's R₀; estimates do not depend on it (x, y, z, w)
    reference_angular_velocity: [0.0, 0.0, 0.0]  # The observer's Ω₀; estimates do not depend on it (rad/s)
    accel_bias_stddev: 0.2                    # kalman: the expected size of an accelerometer's bias (m/s²)
