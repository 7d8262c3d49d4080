model:
  coordinates: [pole, cart]
  mass: [[1, cos(pole)], [cos(pole), 2]]
  potential: 10*cos(pole)
  inputs: {motor: [0, 1]}
effort_limits: {motor: 40}
friction:
  pole: {dry: 2}
joint_limits: {cart: [-3, 3]}
velocity_limits: {cart: 6}
rotor_inertia: {cart: 0.5}
springs:
  pole: {stiffness: 0.5, rest: 0}
drives:
  motor: {command: velocity}
resolution: {pole: 2*pi/4096, cart: 1e-4}
delay: 0.005
trim: true
