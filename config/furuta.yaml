robot: ../urdf/furuta.urdf
actuated: [motor]
equilibrium: {motor: 0.0, hinge: 0.0}
effort_limits: {motor: 0.05}
rate: 500
tolerances:
  position: {motor: 1, hinge: 0.3}
  velocity: {motor: 10, hinge: 10}
  effort: {motor: 0.02}
envelope:
  position: {motor: 1.5, hinge: 1.5}
  velocity: {motor: 10, hinge: 10}
swing_up: true
