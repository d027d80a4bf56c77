# A small satellite: an 8 cm array, a sun sensor, and a magnetometer whose iron is learnt.
# docs/free_flight.md says what such a set-up can know.
/**:
  ros__parameters:
    estimator: kalman
    vehicle: spacecraft

    accelerometers: [imu0, imu1, imu2, imu3]
    imu0:
      position: [0.0, 0.0, 0.0]      # m, from the centre of mass
    imu1:
      position: [0.08, 0.0, 0.0]
    imu2:
      position: [0.0, 0.08, 0.0]
    imu3:
      position: [0.0, 0.0, 0.08]

    use_mag_reference: true          # a model of the Earth's field along the orbit publishes imu/mag_reference
    directions: [sun]
    sun:
      topic: sun/direction           # Vector3Stamped, in the sensor's frame
      reference: [0.8, 0.36, 0.48]   # in the world's frame

/**/sim_node:
  ros__parameters:
    scenario: satellite
