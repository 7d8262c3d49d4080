# A desktop rig with its flaws stated: a motor that takes volts, coarse encoders and a slow link.
robot: ../urdf/desktop.urdf
actuated: [motor]
drives:
  motor: {command: voltage, effort_per_volt: 0.005, back_emf: 0.04, supply: 12, dead_zone: 0.001}
rotor_inertia: {motor: 5e-6}
resolution: {motor: 2*pi/2048, hinge: 2*pi/1024}
delay: 0.008
trim: true
swing_up: true
