# From gyroless calibrate, on cal.csv.
#
# Still poses: 15. Motion used: 67 s.
#
# Fitted
#   - The accelerometers' bias and matrix.
#   - The positions, to ±0.08 mm. They moved by 4.06 mm RMS, and imu3 most, by 5.44 mm.
#   - mag's hard iron (31% of the field), soft iron (4.9%), alignment (1.6°) and delay (10.0 ms).
#   - magnetic_field: it points 60.0° below the horizon, as north of the magnetic equator.
#
# Residuals, RMS                                 before   after
#   Disagreement at rest, m/s²                   0.3630  0.0021
#   Error in gravity's length, m/s²              0.3818  0.0018
#   Misfit in motion, from the positions, m/s²   0.0843  0.0394
#   mag: error in the field's strength, %       17.5931  0.7428
#   mag: error in the dip at rest, °             9.7152  0.0300
#   mag: error in the field's turning, °         4.1378  0.4497
/**:
  ros__parameters:
    accelerometers: [imu0, imu1, imu2, imu3]
    imu0:
      position: [-0.002260126, -0.003081355, -0.001143082]  # An accelerometer's, in the body frame; required (m)
      topic: imu0/data_raw                    # By default <name>/data_raw; imu/mag for mag; <name>/direction for a direction
      rpy: [0.0, 0.0, 0.0]                    # Sensor to body, as in URDF (rad)
      bias: [0.1543256, -0.1758214, -0.1766126]  # Subtracted from the raw reading (as read)
      matrix: [1.005063, 0.003971, -0.013531, -0.025792, 1.008046, 0.027694, 0.029754, -0.028177, 1.019773]  # Scale and misalignment, row by row
    imu1:
      position: [0.09868014, 0.00218255, -0.00189984]
      topic: imu1/data_raw
      rpy: [0.0, 0.0, 0.0]
      bias: [0.2021027, 0.2199465, 0.1251743]
      matrix: [1.005503, -0.008948, -0.004615, 0.017845, 1.002211, -0.000662, -0.030847, 0.002452, 0.980412]
    imu2:
      position: [-0.0005159, 0.09962432, 0.00135442]
      topic: imu2/data_raw
      rpy: [0.0, 0.0, 0.0]
      bias: [-0.2710003, 0.157556, 0.5529173]
      matrix: [0.9905029, 0.019972, -0.0089828, 0.0032491, 0.9908975, -0.0237289, 0.0220073, 0.0013884, 0.9922328]
    imu3:
      position: [0.0040959, 0.0012745, 0.1016885]
      topic: imu3/data_raw
      rpy: [0.0, 0.0, 0.0]
      bias: [-0.81599, -0.5586806, 0.1620625]
      matrix: [0.993079, 0.011353, -0.015342, -0.005252, 1.004975, -0.011652, 0.017988, 0.014383, 1.018858]

    magnetometers: [mag]
    mag:
      topic: imu/mag                          # By default <name>/data_raw; imu/mag for mag; <name>/direction for a direction
      rpy: [0.0, 0.0, 0.0]                    # Sensor to body, as in URDF (rad)
      bias: [-3.2705e-06, 7.78481e-06, -1.239939e-05]  # Subtracted from the raw reading (as read)
      matrix: [0.986176, 0.041982, 0.009008, 0.034637, 0.970728, 0.041355, -0.044024, 0.055993, 1.048232]  # Scale and misalignment, row by row
      delay: 0.010007                         # A field's age at its stamp (s)

    estimator: kalman                         # observer (the paper's) or kalman (for real hardware)
    vehicle: any                              # any, multirotor, fixed_wing: what kalman may assume; spacecraft feels no gravity
    k1: 3.0                                   # The observer's attitude gain (1/s)
    k2: 1.0                                   # The observer's rate gain (1/s²)
    k3: 0.0                                   # The observer's bias gain (1/s³)
    use_mag: true                             # Use the magnetometers
    magnetic_field: [0.0, 0.5001683, -0.8659282]  # The field's direction in world_frame; if unset, the dip is measured
    declination: 0.0                          # Magnetic north, east of true north (rad)
    use_velocity: false                       # kalman uses a velocity, in world_frame
    velocity_topic: velocity                  # Its topic
    use_position: false                       # kalman uses a position, and estimates the pose
    position_topic: position                  # Its topic
    antenna: [0.0, 0.0, 0.0]                  # Where velocity and position are measured, in the body frame (m)
    world_frame: enu                          # enu, ned or nwu
    fixed_frame: odom                         # The world's TF frame
    frame_id: imu_link                        # The body's TF frame
    publish_tf: false                         # Publish the pose on /tf
    display_rate: 30.0                        # Rate of pose, markers and /tf (Hz)
    constant_dt: 0.0                          # If positive, the sample period to use in place of stamps (s)
    max_wait: 0.2                             # How long an estimate waits for a late topic (s)
    initial_angular_velocity: [0.0, 0.0, 0.0]  # The observer's first angular velocity (rad/s)
    reference_attitude: [0.0, 0.0, 0.0, 1.0]  # The observer's R₀; estimates do not depend on it (x, y, z, w)
    reference_angular_velocity: [0.0, 0.0, 0.0]  # The observer's Ω₀; estimates do not depend on it (rad/s)
    accel_bias_stddev: 0.2                    # kalman: the expected size of an accelerometer's bias (m/s²)
