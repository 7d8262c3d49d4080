robot: ../../robots/two_wheeler.urdf
wheels: {left: left_axle, right: right_axle, radius: 0.04, grip: 0.7}
imu: {link: chassis}
free: [heading]
friction: {left_axle: {viscous: 1e-4, dry: 1e-3}}
rotor_inertia: {left_axle: 1e-5, right_axle: 1e-5}
