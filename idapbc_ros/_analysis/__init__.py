"""Measuring a design: its linear loop, residual, basin, safe region and responses."""
