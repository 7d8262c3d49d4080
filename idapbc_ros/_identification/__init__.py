"""Logs of a real robot turned into a better description of it."""
