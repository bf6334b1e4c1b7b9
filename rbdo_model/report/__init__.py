"""Results, and their presentation as tables, LaTeX, plots, HTML and JSON."""
