"""Chooses what to measure next: it spends a budget of probes where the doubt is."""
