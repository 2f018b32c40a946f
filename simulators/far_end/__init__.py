"""The simulated engine at the far end of a campaign's wires."""
