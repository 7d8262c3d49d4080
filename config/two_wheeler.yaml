robot: ../urdf/two_wheeler.urdf
wheels: {left: left_wheel, right: right_wheel, radius: 0.06}
imu: {link: imu_link}
velocity_limits: {left_wheel: 50, right_wheel: 50}
rate: 500
trim: true
