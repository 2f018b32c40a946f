"""Which setpoints may be sent, and the ways between them."""

from controller.guard.guard import Guard

__all__ = ["Guard"]
