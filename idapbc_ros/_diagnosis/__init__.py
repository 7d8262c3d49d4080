"""How a log departs from the model: what a fall is explained by, and a rig calibrated from."""
