"""Discovery finds the network by traces, in the place of a network file and a plan."""
