robot: ../urdf/pvtol.urdf
thrusters:
  left:
    link: body
    position: [-0.2, 0, 0]
    direction: [0, 0, 1]
  right:
    link: body
    position: [0.2, 0, 0]
    direction: [0, 0, 1]
equilibrium: {x: 0.0, z: 0.0, pitch: 0.0}
effort_limits:
  left: [0, 15]
  right: [0, 15]
rate: 500
tolerances:
  position: {x: 1, z: 1, pitch: 0.5}
  velocity: {x: 2, z: 2, pitch: 4}
  effort: {left: 3, right: 3}
envelope:
  position: {x: 3, z: 3, pitch: 1.2}
  velocity: {x: 3, z: 3, pitch: 4}
