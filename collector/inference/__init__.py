"""Inference weighs the evidence, and says how probable each fault is. It knows no method."""
