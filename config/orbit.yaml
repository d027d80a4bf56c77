# A tumbling satellite: a 10 cm array that feels no gravity, a sun sensor, and the field along the orbit.
# docs/parameters.md lists every parameter.
/**:
  ros__parameters:
    estimator: kalman
    vehicle: spacecraft

    accelerometers: [imu0, imu1, imu2, imu3]
    imu0:
      position: [0.0, 0.0, 0.0]      # m, body frame
    imu1:
      position: [0.1, 0.0, 0.0]
    imu2:
      position: [0.0, 0.1, 0.0]
    imu3:
      position: [0.0, 0.0, 0.1]

    use_mag: false                   # on orbit the field turns, so it is one of the directions
    directions: [sun, field]
    sun:
      topic: sun/direction           # Vector3Stamped, in the sensor's frame
      reference: [0.8, 0.36, 0.48]   # in the world's frame
    field:
      topic: field/direction         # with no reference here, that is read from field/reference

/**/sim_node:
  ros__parameters:
    scenario: orbit
    eclipse: 0.0                     # s for which the sun is hidden, from 60 s on
