"""Generates scenarios that combine features, and checks rules that hold in every one."""
