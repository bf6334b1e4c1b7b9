"""The mathematics of reliability, shared by analysis and optimization."""
