"""What every view of a run says of its drift and its outliers."""

from collections.abc import Iterator
from dataclasses import dataclass

from controller import results
from controller.journal.records import Kind, Point
from controller.results import drift
from controller.results.run import Run


@dataclass(frozen=True)
class Outlier:
    index: int
    channel: str
    reading: float
    recheck: Point

    def __str__(self) -> str:
        again = self.recheck.measured[self.channel]
        return f"{self.channel} read {self.reading:.5g}, and {again:.5g} at point {self.recheck.index}"


def outliers(run: Run) -> dict[int, Outlier]:
    """By index."""
    return {
        index: Outlier(index, str(it.remarks["channel"]), float(it.remarks["doubted"]), it)
        for index, it in sorted(results.outliers(run.points).items())
    }


def reference_tracks(run: Run) -> dict[str, drift.Track]:
    """None for a run that came back to the safe point only by chance."""
    meant = (it for it in run.points if it.kind is Kind.REFERENCE and it.is_good and not it.is_verification)
    return drift.tracks(run.campaign, run.points) if any(meant) else {}


def describe_share(track: drift.Track) -> str:
    return f"{100 * track.share:+.2f} %" if track.share else "none beyond noise"


def pauses(run: Run) -> dict[int, str]:
    """For each point at which the campaign went on after a pause for drift, the channel that had drifted."""
    return {
        it.index: str(it.remarks[drift.BASELINE])
        for it in run.points
        if drift.BASELINE in it.remarks and not it.needs_retry
    }


def describe_excesses(run: Run) -> Iterator[str]:
    for index, channel in pauses(run).items():
        yield f"The campaign paused for the drift of {channel}, and counted drift anew from point {index}."
    if (excess := drift.excess(run.campaign, run.points)) and excess.is_borne_out:
        yield f"{excess}."
