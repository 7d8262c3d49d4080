"""What the step does for each kind of base."""
