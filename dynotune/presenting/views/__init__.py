"""What the report, the page and the console share."""
