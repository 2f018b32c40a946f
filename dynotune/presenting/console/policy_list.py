"""The installed policies, as they describe themselves."""

import inspect
import json
import textwrap
from dataclasses import asdict
from importlib.metadata import EntryPoint, entry_points

WIDTH = 100


def describe_policies() -> str:
    entries = sorted(entry_points(group="dynotune.policies"), key=lambda entry: entry.name)
    indented = textwrap.TextWrapper(
        WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
    )
    return "\n\n".join("\n".join([it.name, *map(indented.fill, _description(it))]) for it in entries)


def _description(entry: EntryPoint) -> list[str]:
    try:
        kind = entry.load()
        able = [name.replace("_", " ") for name, offered in asdict(kind.capabilities).items() if offered]
        fields = kind.settings_model.model_fields
    except Exception as error:  # Another package's broken policy must not hide the rest.
        return [f"It cannot be loaded: {error}"]
    purpose = " ".join((inspect.getdoc(kind) or "").split("\n\n")[0].split())
    keys = [
        f"{name}={json.dumps(it.default)}" if isinstance(it.default, int | float | str) else name
        for name, it in fields.items()
    ]
    return [purpose, f"Works with: {', '.join(able)}", *([f"Keys: {', '.join(keys)}"] if keys else [])]
