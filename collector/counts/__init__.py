"""Keeps what was measured, whatever the inference makes of it."""
