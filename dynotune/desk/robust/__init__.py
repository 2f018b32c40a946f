"""A run's worst case against the tolerance, and its verification on the bench."""
