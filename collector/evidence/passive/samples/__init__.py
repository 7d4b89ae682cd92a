"""Finds the same packets at two taps."""
