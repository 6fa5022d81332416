"""The solvers of checks and forms, one strategy a file."""
