"""The papers' policies, and the baselines that they compare with."""
