"""Scripts that compute the tests' literal optima with NumPy and SciPy, without the library's reliability methods.

Run one from the tests folder, for example `python -m references.redundant_truss`.
"""
