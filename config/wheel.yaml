robot: ../urdf/wheel.urdf
actuated: [motor]
equilibrium: {hinge: 0.0, motor: 0.0}
effort_limits: {motor: 0.4}
rate: 500
tolerances:
  position: {hinge: 0.3, motor: 20}
  velocity: {hinge: 3, motor: 100}
  effort: {motor: 0.3}
envelope:
  position: {hinge: 1.5, motor: 10}
  velocity: {hinge: 4, motor: 40}
swing_up: true
