from dynotune.presenting.console.printing import show


def policies() -> None:
    """List the policies, with what each is for."""
    from dynotune.presenting.console.policy_list import describe_policies

    show(describe_policies())
