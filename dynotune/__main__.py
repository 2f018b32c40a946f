"""`python -m dynotune`."""

from dynotune.cli import main

main()
