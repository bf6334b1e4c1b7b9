"""Sampling of the original model: the check on every approximation."""
