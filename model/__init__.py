"""The words that all parts share. The names exported here are public."""

from importlib import import_module
from typing import TYPE_CHECKING

from whichlink.model.errors import InputError, WhichlinkError

if TYPE_CHECKING:
    from whichlink.model.network import Network
    from whichlink.model.plan import Plan

__all__ = ["InputError", "Network", "Plan", "WhichlinkError"]


def __getattr__(name: str) -> object:
    """Loads pydantic only for those who need it; it would take a third of `inspect`'s time."""
    if name in ("Network", "Plan"):
        return getattr(import_module(f"{__name__}.{name.lower()}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
