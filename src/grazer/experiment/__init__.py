"""Experiment files: their schema, running them, and saving the results."""
