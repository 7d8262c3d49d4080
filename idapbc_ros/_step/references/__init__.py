"""Where the robot should be, and the law that keeps it there: one file for each kind."""
