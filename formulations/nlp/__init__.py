"""A model as one nonlinear program."""
