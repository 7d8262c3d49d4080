robot: ../urdf/triple_cartpole.urdf
actuated: [slider]
equilibrium: {slider: 0, hinge1: 0, hinge2: 0, hinge3: 0}
effort_limits: {slider: 160}
tolerances:
  position: {slider: 0.3, hinge1: 0.2, hinge2: 0.2, hinge3: 0.2}
  velocity: {slider: 2, hinge1: 3, hinge2: 3, hinge3: 3}
  effort: {slider: 40}
envelope:
  position: {slider: 0.3, hinge1: 0.1, hinge2: 0.06, hinge3: 0.06}
  velocity: {slider: 0.5, hinge1: 0.3, hinge2: 0.3, hinge3: 0.3}
swing_up: true
# Each letter is the direction of a link in the world, from the cart outward.
poses:
  uuu: {hinge1: 0, hinge2: 0, hinge3: 0}
  uud: {hinge1: 0, hinge2: 0, hinge3: pi}
  udu: {hinge1: 0, hinge2: pi, hinge3: pi}
  udd: {hinge1: 0, hinge2: pi, hinge3: 0}
  duu: {hinge1: pi, hinge2: pi, hinge3: 0}
  dud: {hinge1: pi, hinge2: pi, hinge3: pi}
  ddu: {hinge1: pi, hinge2: 0, hinge3: pi}
  ddd: {hinge1: pi, hinge2: 0, hinge3: 0}
