"""Stand-ins for a test bench."""
