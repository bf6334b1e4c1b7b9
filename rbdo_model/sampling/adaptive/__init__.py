"""The default estimator: exploration, a fitted proposal, and importance sampling from it."""
