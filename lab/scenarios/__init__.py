"""Scenarios: files that say what happens in a network, and what whichlink should make of it."""
