"""Agents: they capture or probe as the collector asks, and report."""
