"""The first-order probability of a Boolean function of limit states."""
