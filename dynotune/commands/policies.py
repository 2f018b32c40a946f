from dynotune.printing import show


def policies() -> None:
    """List the policies, with what each is for."""
    from dynotune.catalogue import describe_policies

    show(describe_policies())
