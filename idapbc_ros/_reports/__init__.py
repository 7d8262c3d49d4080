"""Text, plots, animations and HTML about a controller."""
