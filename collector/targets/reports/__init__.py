"""Reads the reports of mtr, WinMTR and trippy, and says what they can show."""
