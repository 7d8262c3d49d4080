"""A spec turned into one plant: M, V, G, friction and limits."""
