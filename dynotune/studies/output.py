"""A study's findings as files: tables in Markdown, every trial in CSV, and convergence charts."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from itertools import cycle, product
from pathlib import Path

import numpy as np

from dynotune.presenting.charts import Axis, Chart, Colour, Line
from dynotune.saving import save
from dynotune.studies.findings import SIGNIFICANCE, Findings

DECADES_FOR_LOG = 1.5


def write_findings(findings: Findings, folder: Path) -> str:
    """Write the files, and return the tables."""
    text = "\n\n".join(_paragraphs(findings)) + "\n"
    save(folder / "summary.md", text.encode())
    save(folder / "results.csv", _as_csv(findings).encode())
    for measure in _shown(findings):
        for problem, signs in findings.study.signs.items():
            if measure in signs and measure != "cpu_s":
                chart = _convergence(findings, problem, measure)
                save(folder / "charts" / f"{problem}-{measure}.svg", chart.svg().encode())
    return text


def _shown(findings: Findings) -> list[str]:
    return findings.study.file.measures or findings.study.measures


def _paragraphs(findings: Findings) -> Iterator[str]:
    study, policies = findings.study, list(findings.study.file.policies)
    yield f"# {_plain(study.file.name)}"
    done = sum(result is not None for result in findings.results)
    yield f"{done} of {len(study.trials)} trials are done. Figures are the seeds' mean (standard deviation)."
    if len(policies) > 1:
        yield f"Against {policies[0]}, rank-sum test at {SIGNIFICANCE:.0%}: + better, − worse, ≈ neither."
    for measure in _shown(findings):
        rows = [
            [problem, *(_cell(findings, policy, problem, measure) for policy in policies)]
            for problem, signs in study.signs.items()
            if measure in signs
        ]
        yield f"## {measure}"
        yield _table(["Problem", *policies], rows)
    if verdicts := list(findings.verdicts()):
        rows = [
            [
                it.problem,
                it.policy,
                f"{it.threshold.statistic} {it.threshold.measure}",
                "none" if math.isnan(it.value) else f"{it.value:.4g}",
                str(it.threshold),
                "met" if it.met else "MISSED",
                _plain(it.threshold.note),
            ]
            for it in verdicts
        ]
        yield "## Thresholds"
        yield _table(["Problem", "Policy", "Measure", "Value", "Threshold", "Verdict", "Note"], rows)


def _cell(findings: Findings, policy: str, problem: str, measure: str) -> str:
    finals = findings.finals(policy, problem, measure)
    values, words = finals[~np.isnan(finals)], []
    if values.size:
        words.append(f"{values.mean():.4g}" + (f" ({values.std(ddof=1):.2g})" if values.size > 1 else ""))
    if values.size < finals.size:
        words.append(f"[none in {finals.size - values.size} of {finals.size}]")
    if policy != next(iter(findings.study.file.policies)):
        words.append(findings.against_first(policy, problem, measure))
    return " ".join(words).strip() or "not run"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(3, *map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def _plain(text: str) -> str:
    """A user's text as one line that Markdown shows as it is."""
    return re.sub(r"[\\`*_\[\]<>|&]", r"\\\g<0>", "".join(it if it.isprintable() else " " for it in text))


def _as_csv(findings: Findings) -> str:
    study, text = findings.study, io.StringIO()
    writer = csv.DictWriter(text, ["policy", "problem", "seed", *study.measures], lineterminator="\n")
    writer.writeheader()
    for trial, result in zip(study.trials, findings.results, strict=True):
        if result:
            finals = {name: result.final(name) for name in study.signs[trial.problem_label]}
            known = {name: value for name, value in finals.items() if not math.isnan(value)}
            writer.writerow(
                {"policy": trial.policy_label, "problem": trial.problem_label, "seed": trial.seed} | known
            )
    return text.getvalue()


def _convergence(findings: Findings, problem: str, measure: str) -> Chart:
    """Each policy's median, in which a seed that has no value yet counts as the worst."""
    sign, curves = findings.study.signs[problem][measure], {}
    for policy in findings.study.file.policies:
        if results := findings.finished(policy, problem):
            values = np.array([result.progress.measures[measure] for result in results])
            median = np.median(np.where(np.isnan(values), sign * np.inf, values), axis=0)
            curves[policy] = (results[0].progress.points, np.where(np.isfinite(median), median, np.nan))
    known = np.array([value for _, curve in curves.values() for value in curve if not np.isnan(value)])
    logarithmic = known.size and known.min() > 0 and known.max() > 10**DECADES_FOR_LOG * known.min()
    scaled = np.log10 if logarithmic else np.positive
    looks = cycle(product([False, True], [Colour.BLUE, Colour.AMBER, Colour.INK, Colour.RED, Colour.GREY]))
    lines = [
        Line(points, scaled(curve), policy, colour, dashed)
        for (policy, (points, curve)), (dashed, colour) in zip(curves.items(), looks, strict=False)
    ]
    x = Axis.around("points", [0, *(points[-1] for points, _ in curves.values())], whole=True)
    y = Axis.around(f"{'log₁₀ of ' if logarithmic else ''}median {measure}", scaled(known))
    return Chart(f"{measure} on {problem}", x, y, lines)
