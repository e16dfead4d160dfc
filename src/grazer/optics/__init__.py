"""Plane waves, modes, focused fields and Green's functions."""
