"""What the user asked for, checked: the problems, their objectives and the run's settings."""
