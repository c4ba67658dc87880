"""report.html: a single file that needs no network."""
