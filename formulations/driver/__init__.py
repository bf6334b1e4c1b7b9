"""From a start to a solution that stands, or to the reason why there is none."""
