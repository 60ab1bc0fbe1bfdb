"""Running a job: choosing the pool, resuming, and the loop that keeps the workers busy."""
