"""Whole maps: where `auto` measures next, and the smooth map that it recommends."""
