"""Runs and measurements of a design: basins, margins, residuals and the safe region."""
