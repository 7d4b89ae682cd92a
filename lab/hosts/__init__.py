"""The traffic of the hosts in a namespace lab: real sockets, in one process."""
