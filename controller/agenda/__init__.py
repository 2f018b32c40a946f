"""What to measure next."""

from controller.agenda.agenda import Agenda, SessionRequest

__all__ = ["Agenda", "SessionRequest"]
