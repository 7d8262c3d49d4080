robot: ../../robots/quadrotor.urdf
thrusters:
  front: {link: body, position: [0.2, 0, 0], direction: [0, 0, 1], torque: 0.016}
  back: {link: body, position: [-0.2, 0, 0], direction: [0, 0, 1], torque: 0.016}
  left: {link: body, position: [0, 0.2, 0], direction: [0, 0, 1], torque: -0.016}
  right: {link: body, position: [0, -0.2, 0], direction: [0, 0, 1], torque: -0.016}
effort_limits: {front: [0, 8], back: [0, 8], left: [0, 8], right: [0, 8]}
