"""What taps and the collector agree on about digests. Unlike tasks, this loads no library."""

MICROFLOW_BITS = 24
