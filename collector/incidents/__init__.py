"""Incidents follow the findings over time, and give each link its state and its reason."""
