"""Topology keeps the network and the plan up to date as the routers change."""
