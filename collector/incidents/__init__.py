"""Incidents are computed from a log of sightings. Each link gets its state and its reason."""
