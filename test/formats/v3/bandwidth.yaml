robot: ../../robots/small_cart.urdf
actuated: [slide]
rotor_inertia: {slide: 0.05}
resolution: {slide: 1e-5, pivot: 2*pi/2400}
delay: 0.004
bandwidth: 4.5
