# uav.yaml's multirotor, with the gyroscope that is in the same chip as its first accelerometer.
# The gyroscope is used while it agrees with the array. docs/parameters.md lists every parameter.
/**:
  ros__parameters:
    estimator: kalman
    vehicle: multirotor

    accelerometers: [imu0, imu1, imu2, imu3]
    imu0:
      position: [0.0, 0.0, 0.0]      # m, body frame: x forward, y left, z up
    imu1:
      position: [0.1, 0.0, 0.0]
    imu2:
      position: [0.0, 0.1, 0.0]
    imu3:
      position: [0.0, 0.0, 0.1]

    gyroscopes: [gyro]
    gyro:
      topic: imu0/data_raw           # the angular_velocity of imu0's own Imu; by default gyro/data_raw
      rpy: [0.0, 0.0, 0.0]           # rad, sensor to body; give it imu0's
      # range: 34.9                  # rad/s, here 2000 degrees a second; left out, clipping is found from the data

/**/sim_node:
  ros__parameters:
    scenario: failing_gyro           # it saturates in a spin from about 17 s, and freezes at 35 s
