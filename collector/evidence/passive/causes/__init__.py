"""Sorts missing packets by their cause."""
