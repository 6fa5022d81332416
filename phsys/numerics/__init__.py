"""Functions on plain arrays. Nothing here knows about python-control, solvers or reports."""
