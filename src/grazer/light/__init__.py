"""Beams and pulses."""
