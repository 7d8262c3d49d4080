robot: ../urdf/chain8.urdf
actuated: [joint2, joint3, joint4, joint5, joint6, joint7, joint8]
equilibrium: {joint1: 0.0, joint2: 0.0, joint3: 0.0, joint4: 0.0, joint5: 0.0, joint6: 0.0, joint7: 0.0, joint8: 0.0}
effort_limits: {joint2: 80, joint3: 80, joint4: 80, joint5: 80, joint6: 80, joint7: 80, joint8: 80}
rate: 500
tolerances:
  position: {joint1: 0.5, joint2: 0.5, joint3: 0.5, joint4: 0.5, joint5: 0.5, joint6: 0.5, joint7: 0.5, joint8: 0.5}
  velocity: {joint1: 2, joint2: 2, joint3: 2, joint4: 2, joint5: 2, joint6: 2, joint7: 2, joint8: 2}
  effort: {joint2: 5, joint3: 5, joint4: 5, joint5: 5, joint6: 5, joint7: 5, joint8: 5}
envelope:
  position: {joint1: 0.1, joint2: 0.2, joint3: 0.2, joint4: 0.2, joint5: 0.2, joint6: 0.2, joint7: 0.2, joint8: 0.2}
  velocity: {joint1: 0.3, joint2: 0.5, joint3: 0.5, joint4: 0.5, joint5: 0.5, joint6: 0.5, joint7: 0.5, joint8: 0.5}
