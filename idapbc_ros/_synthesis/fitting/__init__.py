"""Fitting a shaped energy for a robot with several passive directions."""
