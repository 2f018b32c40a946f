"""Policies × problems × seeds, with statistics."""
