"""Sampling for Markov chains: their transitions, and whole lives."""
