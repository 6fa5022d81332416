"""Solving with ``s I - A`` at many frequencies, from one decomposition of A."""
