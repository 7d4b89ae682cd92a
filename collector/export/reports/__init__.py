"""Adds up how each link has done over a period, from the stored counts and incidents."""
