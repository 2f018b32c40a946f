from dynotune.commands.arguments import RunFolder
from dynotune.console.printing import show


def pause(folder: RunFolder) -> None:
    """Hold a running campaign where it is; `resume` lets it go on."""
    from dynotune.console import remote

    show(remote.pause(folder))
