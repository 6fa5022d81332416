"""Optimisers that know nothing of systems."""
