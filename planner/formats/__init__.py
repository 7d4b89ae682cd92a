"""Readers of network files, one module a format."""

import os
from pathlib import Path

from whichlink.model.files import read_text
from whichlink.model.network import Network
from whichlink.planner.formats import native


def read_network(path: str | os.PathLike[str]) -> Network:
    """Read a network file. An `InputError` names the file, the place and the cause."""
    return native.parse(read_text(Path(path)), str(path))
