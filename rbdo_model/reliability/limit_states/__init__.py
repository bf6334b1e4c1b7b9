"""One limit state in standard space, and the search for its design points."""
