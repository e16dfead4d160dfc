"""Optimisation and sweeps."""
