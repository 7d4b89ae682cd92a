"""Says which pairs suffer, whether or not a link can be named for it."""
