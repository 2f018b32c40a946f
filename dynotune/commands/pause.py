from dynotune.commands.arguments import RunFolder
from dynotune.printing import show


def pause(folder: RunFolder) -> None:
    """Hold a running campaign where it is; `resume` lets it go on."""
    from dynotune import remote

    show(remote.pause(folder))
