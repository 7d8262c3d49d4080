"""A design as a balancing law, with one file for each kind."""
