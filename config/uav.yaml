# A vehicle with four MEMS accelerometers on 10 cm arms, and one magnetometer.
# Copy this file and enter your own positions and topics. docs/vehicle.md goes through it, and
# docs/parameters.md lists every parameter. The key /** suits any node name and namespace.
/**:
  ros__parameters:
    estimator: kalman                # the more accurate; observer is the paper's
    vehicle: multirotor              # or fixed_wing, spacecraft, or any to assume nothing of the vehicle

    accelerometers: [imu0, imu1, imu2, imu3]   # three or more, not in a line
    imu0:
      position: [0.0, 0.0, 0.0]      # m, body frame: x forward, y left, z up
      topic: imu0/data_raw           # sensor_msgs/Imu; this is the default, <name>/data_raw
      rpy: [0.0, 0.0, 0.0]           # rad, sensor to body, as in URDF
      # range: 156.9                 # m/s^2, here 16 g; a reading at or past it is clipped
      # bias and matrix come from `gyroless calibrate`.
    imu1:
      position: [0.1, 0.0, 0.0]
    imu2:
      position: [0.0, 0.1, 0.0]
    imu3:
      position: [0.0, 0.0, 0.1]

    use_mag: true                    # false gives tilt and rate only
    magnetometers: [mag]
    mag:
      topic: imu/mag                 # sensor_msgs/MagneticField, at any rate
      rpy: [0.0, 0.0, 0.0]
    declination: 0.0                 # rad, east positive; set it for a heading from true north

    use_velocity: false              # true reads `velocity`, in the world frame, as from GNSS
    use_position: false              # true reads `position`, as from GNSS or motion capture, and publishes `odometry`
    antenna: [0.0, 0.0, 0.0]         # m, body frame: where those two are measured

    world_frame: enu                 # enu, ned or nwu
    fixed_frame: odom                # with use_position set this to map, as gnss.yaml does: the pose can then jump
    frame_id: imu_link               # left at their defaults, these two frames take the namespace as a prefix
    publish_tf: false                # leave false if something else publishes a parent of frame_id
