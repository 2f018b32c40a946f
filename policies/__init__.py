"""Optimisers and their surrogates: arrays in, arrays out."""
