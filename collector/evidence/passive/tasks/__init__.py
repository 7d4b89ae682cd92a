"""Decides what each tap counts."""
