"""The demos, and the simulated cell behind a wire."""
