"""A spec, a URDF or expressions, turned into one plant: M, V, G, friction and limits."""
