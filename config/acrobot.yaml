robot: ../urdf/acrobot.urdf
actuated: [elbow]
equilibrium: {shoulder: 0.0, elbow: 0.0}
effort_limits: {elbow: 60}
rate: 500
tolerances:
  position: {shoulder: 1, elbow: 1}
  velocity: {shoulder: 3, elbow: 3}
  effort: {elbow: 1}
envelope:
  position: {shoulder: 0.5, elbow: 1}
  velocity: {shoulder: 1, elbow: 2}
swing_up: true
