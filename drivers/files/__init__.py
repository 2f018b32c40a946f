"""Reads users' files: text, tables, DCM and A2L. It knows no bench and no campaign."""
