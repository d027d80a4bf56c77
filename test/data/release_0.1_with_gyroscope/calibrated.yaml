# From gyroless calibrate, on cal.
#
# Still poses: 15. Motion used: 67 s.
#
# Fitted
#   - The accelerometers' bias and matrix.
#   - The positions, to ±0.02 mm. They moved by 4.03 mm RMS, and imu3 most, by 5.37 mm.
#   - gyro's bias (from rest), alignment (1.1°) and scale (1.0%).
#   - gyro's delay needed no change.
#   - mag's hard iron (31% of the field), soft iron (4.9%), alignment (1.5°) and delay (10.0 ms).
#   - magnetic_field: it points 60.0° below the horizon, as north of the magnetic equator.
#
# Residuals, RMS                                 before   after
#   Disagreement at rest, m/s²                   0.3632  0.0007
#   Error in gravity's length, m/s²              0.3820  0.0008
#   Misfit in motion, from the positions, m/s²   0.0834  0.0125
#   mag: error in the field's strength, %       17.6456  0.7042
#   mag: error in the dip at rest, °             9.7352  0.0320
#   mag: error in the field's turning, °         4.0372  0.3356
/**:
  ros__parameters:
    accelerometers: [imu0, imu1, imu2, imu3]
    imu0:
      position: [-0.002242745, -0.00307334, -0.001122447]  # Where an accelerometer is, in the body frame; required (m)
      topic: imu0/data_raw                    # If unset, <name>/data_raw, but imu/mag for mag, and <name>/direction for a direction
      rpy: [0.0, 0.0, 0.0]                    # Roll, pitch and yaw of the sensor in the body frame, as in URDF (rad)
      bias: [0.1569489, -0.1752081, -0.1788661]  # The offset that is subtracted from the raw reading (as read)
      matrix: [1.005108, 0.003763, -0.013233, -0.025896, 1.007967, 0.027763, 0.029686, -0.028268, 1.019875]  # Corrects scale and misalignment, row by row
    imu1:
      position: [0.09864038, 0.00218263, -0.00189711]
      topic: imu1/data_raw
      rpy: [0.0, 0.0, 0.0]
      bias: [0.2036528, 0.2206864, 0.1240407]
      matrix: [1.005548, -0.009353, -0.004318, 0.01774, 1.00236, -0.000876, -0.030691, 0.002576, 0.980242]
    imu2:
      position: [-0.00045064, 0.09959776, 0.00139808]
      topic: imu2/data_raw
      rpy: [0.0, 0.0, 0.0]
      bias: [-0.2685953, 0.1561004, 0.5525018]
      matrix: [0.9901389, 0.0197774, -0.0090638, 0.0031607, 0.9910626, -0.0236775, 0.0220681, 0.0012443, 0.9921456]
    imu3:
      position: [0.004053, 0.0012929, 0.1016215]
      topic: imu3/data_raw
      rpy: [0.0, 0.0, 0.0]
      bias: [-0.8144229, -0.5588764, 0.1602671]
      matrix: [0.993377, 0.01105, -0.015058, -0.005202, 1.004953, -0.01162, 0.01806, 0.014091, 1.018959]

    magnetometers: [mag]
    mag:
      topic: imu/mag                          # If unset, <name>/data_raw, but imu/mag for mag, and <name>/direction for a direction
      rpy: [0.0, 0.0, 0.0]                    # Roll, pitch and yaw of the sensor in the body frame, as in URDF (rad)
      bias: [-3.27738e-06, 7.7818e-06, -1.240257e-05]  # The offset that is subtracted from the raw reading (as read)
      matrix: [0.986193, 0.042276, 0.008717, 0.034839, 0.97069, 0.041224, -0.043541, 0.055469, 1.048264]  # Corrects scale and misalignment, row by row
      delay: 0.009973                         # The age of a magnetometer's or gyroscope's reading at its stamp (s)

    gyroscopes: [gyro]
    gyro:
      topic: gyro/data_raw                    # If unset, <name>/data_raw, but imu/mag for mag, and <name>/direction for a direction
      rpy: [0.0, 0.0, 0.0]                    # Roll, pitch and yaw of the sensor in the body frame, as in URDF (rad)
      bias: [0.01977821, 0.00612393, 0.00405969]  # The offset that is subtracted from the raw reading (as read)
      matrix: [1.010094, 0.018464, 0.000745, -0.018682, 0.998193, -0.002301, -0.000788, 0.002261, 1.009693]  # Corrects scale and misalignment, row by row
      delay: 0.0                              # The age of a magnetometer's or gyroscope's reading at its stamp (s)

    estimator: kalman                         # observer (the paper's) or kalman (for real hardware)
    vehicle: any                              # What kalman may assume: any, multirotor or fixed_wing. A spacecraft feels no gravity
    k1: 3.0                                   # The observer's attitude gain (1/s)
    k2: 1.0                                   # The observer's rate gain (1/s²)
    k3: 0.0                                   # The observer's bias gain; at zero it learns no bias (1/s³)
    use_mag: true                             # Use the magnetometers
    magnetic_field: [0.0, 0.5001961, -0.8659122]  # The field's direction in world_frame; if unset, the dip is measured
    declination: 0.0                          # How far magnetic north lies east of true north (rad)
    use_velocity: false                       # Use a velocity in world_frame, such as a GNSS receiver's
    velocity_topic: velocity                  # The velocity's topic
    use_position: false                       # Use a position, and estimate the whole pose
    position_topic: position                  # The position's topic
    antenna: [0.0, 0.0, 0.0]                  # Where velocity and position are measured, in the body frame (m)
    world_frame: enu                          # The world's axes: enu, ned or nwu
    fixed_frame: odom                         # The world's TF frame
    frame_id: imu_link                        # The body's TF frame
    publish_tf: false                         # Publish the pose on /tf
    display_rate: 30.0                        # How often pose, markers, view and /tf are published (Hz)
    constant_dt: 0.0                          # If positive, the sample period to use in place of stamps (s)
    max_wait: 0.2                             # How long an estimate waits for a late topic (s)
    initial_angular_velocity: [0.0, 0.0, 0.0]  # The observer's first angular velocity (rad/s)
    reference_attitude: [0.0, 0.0, 0.0, 1.0]  # The observer's R₀; estimates do not depend on it (x, y, z, w)
    reference_angular_velocity: [0.0, 0.0, 0.0]  # The observer's Ω₀; estimates do not depend on it (rad/s)
    accel_bias_stddev: 0.2                    # The expected size of an accelerometer's bias (m/s²)
