"""Markdown tables, printed a row at a time so that a run that is cut short keeps what it measured."""

from collections.abc import Sequence
from statistics import median

from benchmarks.harness.processes import Run


def table(caption: str, *columns: str) -> None:
    print(f"\n{caption}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def figure(value: float) -> str:
    """Three significant digits, and no exponent."""
    return f"{value:,.0f}" if abs(value) >= 99.95 or value == 0 else f"{value:#.3g}"


def short(count: int) -> str:
    for unit, suffix in (10**6, "M"), (10**3, "k"):
        if count and count % unit == 0:
            return f"{count // unit}{suffix}"
    return str(count)


def megabytes(count: float) -> str:
    return figure(count / 1e6)


def milliseconds(seconds: float) -> str:
    return figure(seconds * 1e3)


def rate(runs: Sequence[Run]) -> str:
    """The median, in millions of updates a second."""
    return figure(median(run.rate for run in runs) / 1e6)


def ratio(ours: Sequence[Run], theirs: Sequence[Run]) -> str:
    """The median ratio of the rates of runs that were made one after the other."""
    return figure(median(mine.rate / other.rate for mine, other in zip(ours, theirs, strict=True)))


def rounds(run: Run) -> str:
    return f"{median(run.timed('rounds')):g} / {max(run.timed('rounds'))}"
