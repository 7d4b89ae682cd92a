"""Says how each target that runs no agent fares, from its counts alone and with no baseline."""
