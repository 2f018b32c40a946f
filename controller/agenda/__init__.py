"""What to measure next."""

from controller.agenda.agenda import Agenda, Errand

__all__ = ["Agenda", "Errand"]
