"""Benchmarks and long-running checks. None of them is part of CI."""
