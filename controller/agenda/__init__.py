"""What to measure next."""

from controller.agenda.agenda import Agenda, Chosen, SessionRequest

__all__ = ["Agenda", "Chosen", "SessionRequest"]
