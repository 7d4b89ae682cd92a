"""What all probers share: the operator's limits, a schedule, and sockets with timestamps."""
