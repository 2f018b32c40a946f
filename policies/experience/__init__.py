"""What earlier campaigns taught, as a running campaign uses it. None of this imports torch."""
