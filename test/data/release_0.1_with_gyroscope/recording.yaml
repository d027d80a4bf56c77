# Parameters for the simulated hover scenario, seed 0.
/**:
  ros__parameters:
    accelerometers: [imu0, imu1, imu2, imu3]
    imu0:
      position: [0.0, 0.0, 0.0]               # Where an accelerometer is, in the body frame; required (m)
      topic: imu0/data_raw                    # If unset, <name>/data_raw, but imu/mag for mag, and <name>/direction for a direction
      rpy: [0.0, 0.0, 0.0]                    # Roll, pitch and yaw of the sensor in the body frame, as in URDF (rad)
      bias: [0.0, 0.0, 0.0]                   # The offset that is subtracted from the raw reading (as read)
      matrix: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]  # Corrects scale and misalignment, row by row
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
      topic: imu/mag                          # If unset, <name>/data_raw, but imu/mag for mag, and <name>/direction for a direction
      rpy: [0.0, 0.0, 0.0]                    # Roll, pitch and yaw of the sensor in the body frame, as in URDF (rad)
      bias: [0.0, 0.0, 0.0]                   # The offset that is subtracted from the raw reading (as read)
      matrix: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]  # Corrects scale and misalignment, row by row
      delay: 0.0                              # The age of a magnetometer's or gyroscope's reading at its stamp (s)

    gyroscopes: [gyro]
    gyro:
      topic: gyro/data_raw                    # If unset, <name>/data_raw, but imu/mag for mag, and <name>/direction for a direction
      rpy: [0.0, 0.0, 0.0]                    # Roll, pitch and yaw of the sensor in the body frame, as in URDF (rad)
      bias: [0.0, 0.0, 0.0]                   # The offset that is subtracted from the raw reading (as read)
      matrix: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]  # Corrects scale and misalignment, row by row
      delay: 0.0                              # The age of a magnetometer's or gyroscope's reading at its stamp (s)

    estimator: kalman                         # observer (the paper's) or kalman (for real hardware)
    vehicle: any                              # What kalman may assume: any, multirotor or fixed_wing. A spacecraft feels no gravity
    k1: 3.0                                   # The observer's attitude gain (1/s)
    k2: 1.0                                   # The observer's rate gain (1/s²)
    k3: 0.0                                   # The observer's bias gain; at zero it learns no bias (1/s³)
    use_mag: true                             # Use the magnetometers
    declination: 0.0                          # How far magnetic north lies east of true north (rad)
    use_velocity: true                        # Use a velocity in world_frame, such as a GNSS receiver's
    velocity_topic: velocity                  # The velocity's topic
    use_position: true                        # Use a position, and estimate the whole pose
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
