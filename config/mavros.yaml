# gnss.yaml's multirotor, in the frames that MAVROS can pass on to an autopilot.
# Copy this file and enter your own positions and topics. docs/vehicle.md has the recipe.
/**:
  ros__parameters:
    estimator: kalman
    vehicle: multirotor

    accelerometers: [imu0, imu1, imu2, imu3]
    imu0:
      position: [0.0, 0.0, 0.0]      # m, from the origin of base_link: x forward, y left, z up
    imu1:
      position: [0.1, 0.0, 0.0]
    imu2:
      position: [0.0, 0.1, 0.0]
    imu3:
      position: [0.0, 0.0, 0.1]

    use_velocity: true
    use_position: true

    # MAVROS looks up <fixed_frame>_ned and <frame_id>_frd, and publishes those for map, odom and base_link only.
    world_frame: enu
    fixed_frame: map
    frame_id: base_link
    publish_tf: false
