# uav.yaml's multirotor, with a GNSS receiver, so that the whole pose is estimated.
# docs/vehicle.md has the topics of common drivers, and docs/parameters.md lists every parameter.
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

    use_velocity: true
    velocity_topic: velocity
    use_position: true
    position_topic: position
    antenna: [0.0, 0.0, 0.0]         # m, body frame
    fixed_frame: map                 # a fix can make the pose jump, which REP 105 allows in map but not in odom

/**/sim_node:
  ros__parameters:
    scenario: weave
