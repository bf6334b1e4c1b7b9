"""The modeling language: expressions, distributions, events, chains and the model."""
