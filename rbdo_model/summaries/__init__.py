"""Means, scatter, quantiles and buffered probabilities: their nodes for the NLP, and their sampled values."""
