"""Tests one link on demand, also one that no route uses."""
