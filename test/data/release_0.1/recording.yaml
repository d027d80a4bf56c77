# Parameters for the simulated hover scenario, seed 0.
/**:
  ros__parameters:
    accelerometers: [imu0, imu1, imu2, imu3]
    imu0:
      position: [0.0, 0.0, 0.0]               # In the body frame; required (m)
      topic: imu0/data_raw                    # Input topic; <name>/data_raw, or imu/mag for mag
      rpy: [0.0, 0.0, 0.0]                    # Sensor to body, as in URDF (rad)
      bias: [0.0, 0.0, 0.0]                   # Subtracted from the raw reading (as read)
      matrix: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]  # Scale and misalignment, row by row
    imu1:
      position: [0.1, 0.0, 0.0]
      topic: imu1/data_raw
      rpy: [0.0, 0.0, 0.0]
      bias: [0.0, 0.0, 0.0]
      matrix: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
    imu2:
      position: [0.0, 0.1, 0.0]
      topic: imu2/data_raw
      rpy: [0.0, 0.0, 0.0]
      bias: [0.0, 0.0, 0.0]
      matrix: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
    imu3:
      position: [0.0, 0.0, 0.1]
      topic: imu3/data_raw
      rpy: [0.0, 0.0, 0.0]
      bias: [0.0, 0.0, 0.0]
      matrix: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]

    magnetometers: [mag]
    mag:
      topic: imu/mag                          # Input topic; <name>/data_raw, or imu/mag for mag
      rpy: [0.0, 0.0, 0.0]                    # Sensor to body, as in URDF (rad)
      bias: [0.0, 0.0, 0.0]                   # Subtracted from the raw reading (as read)
      matrix: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]  # Scale and misalignment, row by row
      delay: 0.0                              # How long before its stamp a reading was true (s)

    estimator: kalman                         # observer (the paper's) or kalman (for real hardware)
    k1: 3.0                                   # The observer's attitude gain (1/s)
    k2: 1.0                                   # The observer's rate gain (1/s²)
    use_mag: true                             # Use the magnetometers
    declination: 0.0                          # Magnetic north, east of true north (rad)
    use_velocity: true                        # kalman uses the velocity topic, in world_frame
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
