"""The methods that `rb.solve` takes, one to a file."""
