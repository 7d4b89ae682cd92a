"""A package, or the one that textfsm installs under this name would hide it."""
