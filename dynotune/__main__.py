"""The `dynotune` command, and `python -m dynotune`."""

import atexit
import gc
import sys

from dynotune import name_clash


def main() -> None:
    try:
        name_clash.require(name_clash.PACKAGES)
    except ImportError as error:
        for line in str(error).splitlines():
            print(f"error: {line}", file=sys.stderr)
        sys.exit(2)
    # Most objects come from imports and live to the end. Searching them for garbage takes a third of a start.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    from dynotune import cli

    cli.main()


if __name__ == "__main__":
    name_clash.leave_working_folder()
    main()
