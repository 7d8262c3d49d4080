robot: ../urdf/ballbeam.urdf
actuated: [tilt]
equilibrium: {tilt: 0.0, slide: 0.0}
effort_limits: {tilt: 3}
rate: 500
tolerances:
  position: {tilt: 0.3, slide: 0.3}
  velocity: {tilt: 2, slide: 1}
  effort: {tilt: 0.5}
envelope:
  position: {tilt: 1, slide: 1.5}
  velocity: {tilt: 3, slide: 1.5}
