"""Reads networks, and chooses monitors and measurements. The names exported here are public."""

from whichlink.planner.formats import read_network
from whichlink.planner.methods import make_plan, reassign_probes

__all__ = ["make_plan", "read_network", "reassign_probes"]
