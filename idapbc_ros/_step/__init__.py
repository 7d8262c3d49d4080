"""The control step, as symbolic code that runs once, at build time. Start at step.py."""
