"""Searches of the unit cube that know no model."""
