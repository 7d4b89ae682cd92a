"""Judges the mirror that feeds each tap."""
