# For robot_localization's ekf_node, not for observer_node. docs/vehicle.md has the recipe.
# observer_node needs `frame_id: base_link` and `world_frame: enu`, and must leave publish_tf off.
/**:
  ros__parameters:
    frequency: 50.0
    world_frame: odom
    odom_frame: odom
    base_link_frame: base_link

    # The acceleration is left out: without a velocity of your own beside it, the position would run away.
    imu0: imu/data
    imu0_config: [false, false, false,    # x, y, z
                  true, true, true,       # roll, pitch, yaw; set yaw to false without a magnetometer
                  false, false, false,    # velocity
                  true, true, true,       # angular velocity
                  false, false, false]    # acceleration
    imu0_differential: false
    imu0_relative: false
    imu0_queue_size: 50                   # the samples of one period at `frequency`, up to 2.5 kHz
    imu0_remove_gravitational_acceleration: true

    # Add what measures your position or speed here, such as the wheels as odom0.
