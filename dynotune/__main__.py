"""The `dynotune` command, and `python -m dynotune`."""

import sys

from dynotune import name_clash


def main() -> None:
    try:
        name_clash.require(name_clash.PACKAGES)
    except ImportError as error:
        for line in str(error).splitlines():
            print(f"error: {line}", file=sys.stderr)
        sys.exit(2)
    from dynotune import cli

    cli.main()


if __name__ == "__main__":
    name_clash.leave_working_folder()
    main()
