"""Benches: the protocol that the controller drives, and an adapter for each wire."""
