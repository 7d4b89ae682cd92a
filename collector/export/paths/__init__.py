"""Answers how traffic between two places has fared, from the stored counts."""
