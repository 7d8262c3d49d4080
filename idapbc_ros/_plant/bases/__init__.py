"""How a robot meets the ground: one file for each kind, behind ``base.Base``."""
