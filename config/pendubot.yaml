robot: ../urdf/pendubot.urdf
actuated: [shoulder]
equilibrium: {shoulder: 0.0, elbow: 0.0}
effort_limits: {shoulder: 60}
rate: 500
tolerances:
  position: {shoulder: 1, elbow: 1}
  velocity: {shoulder: 3, elbow: 3}
  effort: {shoulder: 3}
envelope:
  position: {shoulder: 1, elbow: 1}
  velocity: {shoulder: 2, elbow: 2}
swing_up: true
