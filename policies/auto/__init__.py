"""The default policy."""

from policies.auto.auto import Auto, AutoSettings

__all__ = ["Auto", "AutoSettings"]
