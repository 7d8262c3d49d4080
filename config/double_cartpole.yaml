robot: ../urdf/double_cartpole.urdf
actuated: [slider]
equilibrium: {slider: 0.0, hinge1: 0.0, hinge2: 0.0}
effort_limits: {slider: 60}
rate: 500
tolerances:
  position: {slider: 1, hinge1: 0.3, hinge2: 0.3}
  velocity: {slider: 2, hinge1: 3, hinge2: 3}
  effort: {slider: 10}
envelope:
  position: {slider: 1, hinge1: 0.4, hinge2: 0.3}
  velocity: {slider: 1, hinge1: 1, hinge2: 1}
swing_up: true
# Each letter is the direction of a link in the world, from the cart outward.
poses:
  uu: {hinge1: 0, hinge2: 0}
  ud: {hinge1: 0, hinge2: pi}
  du: {hinge1: pi, hinge2: pi}
  dd: {hinge1: pi, hinge2: 0}
