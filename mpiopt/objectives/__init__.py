"""The worker's side: turning a point into an outcome, by a function, a child process or a program."""
