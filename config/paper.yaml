# The simulation in Section V of the paper: its observer, on a 1 m array with no bias.
# docs/parameters.md lists every parameter. For real hardware, start from uav.yaml.
/**:
  ros__parameters:
    estimator: observer
    k1: 3.0                                # attitude gain, 1/s
    k2: 1.0                                # rate gain, 1/s^2
    k3: 0.0                                # the paper learns no bias

    accelerometers: [imu0, imu1, imu2, imu3]
    imu0:
      position: [0.0, 0.0, 0.0]            # m, body frame
    imu1:
      position: [1.0, 0.0, 0.0]
    imu2:
      position: [0.0, 1.0, 0.0]
    imu3:
      position: [0.0, 0.0, 1.0]

    magnetic_field: [0.0, 0.5, -0.866]     # north, and 60 degrees down

    # A wrong start, to show the convergence. Left out, the observer starts from its first measurements.
    initial_attitude: [0.5, -0.5, 0.5, 0.5]      # x, y, z, w
    initial_angular_velocity: [1.0, 0.0, 1.0]    # rad/s

/**/sim_node:
  ros__parameters:
    scenario: paper
    seed: 0
    rate: 1000.0                           # Hz
    accel_noise: 0.3                       # m/s^2
    mag_noise: 0.3                         # as a share of the field
