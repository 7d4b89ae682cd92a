"""Intake takes agents' messages, checks them, and gathers each interval's reports."""
