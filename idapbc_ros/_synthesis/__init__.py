"""A plant turned into a design: the verdict, the linear stage, the nonlinear stage, tuning."""
