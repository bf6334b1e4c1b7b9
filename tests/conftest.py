import gc

# A solve makes millions of short-lived nodes. At the default threshold, the collector keeps walking the libraries too.
gc.set_threshold(100_000, 50, 100)
