"""The solver worker: takes a job, solves, checks, and publishes."""
