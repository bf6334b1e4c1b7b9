"""Whether a design meets its limits: the rule, and the evidence that it is given."""
