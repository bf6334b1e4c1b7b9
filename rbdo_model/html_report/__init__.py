"""The report that `rb.write_report` writes: one HTML page, with no script and nothing to fetch."""
