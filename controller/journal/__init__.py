"""The record of a run."""

from controller.journal.journal import (
    FILE_NAME,
    LOCK_NAME,
    Journal,
    JournalReader,
    is_running,
    read_journal,
    refuse_to_overwrite,
    unwritten_s,
)

__all__ = [
    "FILE_NAME",
    "LOCK_NAME",
    "Journal",
    "JournalReader",
    "is_running",
    "read_journal",
    "refuse_to_overwrite",
    "unwritten_s",
]
