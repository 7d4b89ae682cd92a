"""The words that all parts share. The names exported here are public."""

from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.network import Network
from whichlink.model.plan import Plan

__all__ = ["InputError", "Network", "Plan", "WhichlinkError"]
