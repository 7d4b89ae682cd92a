"""Notices flows that have left their planned routes."""
