"""What to measure next."""

from controller.agenda.agenda import Agenda

__all__ = ["Agenda"]
