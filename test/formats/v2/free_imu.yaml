robot: ../../robots/slow_wheel.urdf
actuated: [spin]
equilibrium: upright
free: [spin]
imu: {link: rod, joints: [pivot]}
