"""The solvers of corrections, one strategy a file, with its helpers beside it."""
