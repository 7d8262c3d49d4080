robot: every_key.xacro
xacro_args: {bob: 0.5}
parameters: {force: 30}
actuated: [slider]
thrusters:
  fan: {link: rotor, position: [0.1, 0, 0], direction: [0, 1, 0]}
locked: {clamp: 0.1}
gravity: 9.8
equilibrium: {slider: 0.2, hinge: 0 deg}
effort_limits: {slider: force, fan: [-1, 2]}
friction:
  slider: {viscous: 0.5, dry: 0.05}
rate: 400
tolerances:
  position: {slider: 1, hinge: 0.5}
  velocity: {hinge: 2}
  effort: {slider: 10}
envelope:
  position: {hinge: 0.8}
  velocity: {slider: 2}
tuning: {cost_factor: 1.5, seed: 3}
