# The paper's observer on a 10 cm array of MEMS sensors. It derives its gains from the positions, and learns the bias.
# On a vehicle, add `use_velocity: true` for a receiver, and `vehicle: multirotor` if it is one.
/**:
  ros__parameters:
    estimator: observer

    accelerometers: [imu0, imu1, imu2, imu3]   # three or more, not in one line
    imu0:
      position: [0.0, 0.0, 0.0]      # m, body frame
      # bias and matrix come from `gyroless calibrate`.
    imu1:
      position: [0.1, 0.0, 0.0]
    imu2:
      position: [0.0, 0.1, 0.0]
    imu3:
      position: [0.0, 0.0, 0.1]

/**/sim_node:
  ros__parameters:
    scenario: spin
    spin_rate: 4.0                   # rad/s
