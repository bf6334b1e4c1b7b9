"""Expression graphs: their operations, their evaluation and their text."""
