"""The read-only API, metrics and page."""
