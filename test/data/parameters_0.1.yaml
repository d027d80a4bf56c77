# As release 0.1 reads and writes them. Every later release must give this file the same meaning: add files, never edit.
/**:
  ros__parameters:
    accelerometers: [nose, tail, wing]
    nose:
      position: [0.12, 0.0, 0.0]
      topic: /sensors/nose
      rpy: [3.141592653589793, 0.0, 0.0]
      bias: [0.25, -0.125, 1.0e-05]
      matrix: [1.01, 0.0, 0.0, 0.002, 0.99, 0.0, 0.0, 0.0, 1.0]
      range: 156.9
    tail:
      position: [-0.12, 0.0, 0.0]
    wing:
      position: [0.0, 0.2, 0.01]

    magnetometers: [compass]
    compass:
      topic: imu/mag
      bias: [1.0e-06, 0.0, -2.0e-06]
      delay: 0.01

    estimator: kalman
    k1: 2.0
    k2: 0.5
    use_mag: true
    magnetic_field: [0.5, 0.0, 0.866]
    declination: 0.1
    use_velocity: true
    world_frame: ned
    fixed_frame: map
    frame_id: base_link
    publish_tf: true
    constant_dt: 0.001
