"""Judging the samples, and waiting while that goes on. Nothing here sends a setpoint."""
