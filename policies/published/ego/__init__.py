"""The papers' policies that choose points by expected improvement, with and without experience."""
