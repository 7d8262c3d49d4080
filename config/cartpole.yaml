robot: ../urdf/cartpole.urdf
actuated: [slider]
equilibrium: {slider: 0.0, hinge: 0.0}
effort_limits: {slider: 40}
rate: 500
tolerances:
  position: {slider: 1, hinge: 0.5}
  velocity: {slider: 2, hinge: 2}
  effort: {slider: 20}
envelope:
  position: {slider: 2, hinge: 1.5}
  velocity: {slider: 4, hinge: 4}
swing_up: true
