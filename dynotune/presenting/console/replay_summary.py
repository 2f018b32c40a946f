"""A replay in plain text and as JSON."""

import json
from collections.abc import Sequence
from dataclasses import asdict

from dynotune.desk.replaying.differences import Difference, Replay, Screening
from dynotune.presenting.console.layout import table

JSON_FORMAT = 1
MAX_SHOWN = 20


def replay_as_json(replayed: Replay) -> str:
    return json.dumps({"format": JSON_FORMAT, "identical": replayed.identical, **asdict(replayed)}, indent=2)


def describe_replay(replayed: Replay) -> str:
    verdict = "it replays identically" if replayed.identical else "it would now go differently"
    if replayed.identical and replayed.unchecked:
        verdict = "no difference in what could be checked"
    counts = [
        (what, f"{replayed.checked[what]} checked", f"{sum(it.count for it in found)} differ")
        for what, found in replayed.differences.items()
    ]
    parts = [f"{replayed.name}: {verdict}\n{table(counts)}"]
    for what, found in replayed.differences.items():
        if found:
            parts.append(_listed(what.capitalize(), [_row(it) for it in found]))
    if replayed.screened:
        parts.append(_listed("What the screen did", [_screened_row(it) for it in replayed.screened]))
    if replayed.unchecked:
        parts.append("\n  ".join(["Not checked:", *replayed.unchecked]))
    return "\n\n".join(parts)


def _listed(title: str, rows: Sequence[tuple[str, str, str]]) -> str:
    more = f"\n  and {len(rows) - MAX_SHOWN} more: --json lists all" * (len(rows) > MAX_SHOWN)
    return f"{title}:\n{table(rows[:MAX_SHOWN])}{more}"


def _screened_row(it: Screening) -> tuple[str, str, str]:
    sent = it.measured or it.asked
    values = (
        f"{name} = {sent[name]:.4g}" + f" (asked: {asked:.4g})" * (f"{asked:.4g}" != f"{sent[name]:.4g}")
        for name, asked in it.asked.items()
    )
    return f"point {it.point}", it.verdict, ", ".join(values)


def _row(it: Difference) -> tuple[str, str, str]:
    place = "between points" if it.point is None else f"point {it.point}"
    return place, f"{it.time_s:.1f} s", it.reason + (f" ({it.count} samples)" if it.count > 1 else "")
