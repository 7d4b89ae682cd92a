"""Measures loss and delay from the taps' running counts."""
