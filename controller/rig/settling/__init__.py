"""Learns how each channel answers a move, and waits at a point only until its value is known."""
