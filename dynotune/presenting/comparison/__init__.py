"""What `list` and `compare` show: in the terminal, as JSON, and as a page."""
