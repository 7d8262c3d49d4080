# The inertia wheel pendulum and its solution by hand, after Ortega, Spong, Gomez-Estern and
# Blankenstein, IEEE Transactions on Automatic Control 47(8), 2002. The wheel's angle is absolute.
# The design holds everywhere if a1 > 0, a1*a3 > a2**2 and a1 + a2 < 0.
parameters:
  I1: 0.1
  I2: 0.2
  mgl: 10
  a1: 1
  a2: -2
  a3: 5
  P: 1
  gamma2: -I1*(a2 + a3)/(I2*(a1 + a2))
model:
  coordinates: [pole, wheel]
  mass: [[I1, 0], [0, I2]]
  potential: mgl*(cos(pole) - 1)
  inputs: {torque: [-1, 1]}
design:
  mass: [[a1, a2], [a2, a3]]
  potential: I1*mgl/(a1 + a2)*(cos(pole) - 1) + P/2*(wheel + gamma2*pole)**2
  damping: [[1]]
