"""Traces the routes of the flows that the collector asks for."""
