"""Coupled states as explicit functions of everything else."""
