"""Campaigns and policies from Python."""
