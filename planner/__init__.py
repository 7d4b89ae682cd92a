"""Reads networks, and chooses monitors and measurements. The names exported here are public."""

from whichlink.planner.formats import read_network
from whichlink.planner.methods import make_plan

__all__ = ["make_plan", "read_network"]
