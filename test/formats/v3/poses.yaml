robot: ../../../urdf/pendubot.urdf
actuated: [shoulder]
tolerances:
  position: {shoulder: 1, elbow: 1}
  velocity: {shoulder: 3, elbow: 3}
  effort: {shoulder: 3}
envelope:
  position: {shoulder: 1, elbow: 1}
  velocity: {shoulder: 2, elbow: 2}
motion:
  speed: {shoulder: 1}
  lean: {elbow: 0.2}
poses:
  leaning: {shoulder: 0.5}
  again: {shoulder: 360 deg, elbow: 0}
  down: {shoulder: pi, elbow: 0}
  aside: {shoulder: pi - 0.4, elbow: 0.4}
