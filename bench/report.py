"""Figures, their targets, and the Markdown tables that show them."""

import sys
from dataclasses import dataclass


class Invalid(Exception):
    """Something happened that would make a figure meaningless."""


@dataclass(frozen=True)
class Target:
    text: str
    met: bool


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    beside: str = ""
    ratio: float | None = None
    target: Target | None = None


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Invalid(otherwise)


def at_least(ratio: float, limit: float) -> Target:
    return Target(f"{limit:g}x or more", ratio >= limit)


def at_most(ratio: float, limit: float) -> Target:
    return Target(f"{limit:g}x or less", ratio <= limit)


def timed(work: str, seconds: float, limit: float) -> Row:
    target = Target(f"under {duration(limit)}", seconds < limit)
    return Row(work, duration(seconds), target=target)


def weighed(work: str, used: float, limit: float) -> Row:
    return Row(work, size(used), target=Target(f"under {size(limit)}", used < limit))


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def size(count: float) -> str:
    return f"{count / 1e6:,.0f} MB" if count >= 1e6 else f"{count / 1e3:.1f} KB"


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_table(title: str, rows: list[Row]) -> None:
    print(f"\n### {title}\n")
    print("| Work | stirca | Beside | Ratio | Target | Result |")
    print("|---|---|---|---|---|---|")
    for row in rows:
        ratio = "" if row.ratio is None else f"{row.ratio:.2f}"
        verdict = ["", ""]
        if row.target:
            verdict = [row.target.text, "met" if row.target.met else "**missed**"]
        print("|", " | ".join([row.work, row.ours, row.beside, ratio, *verdict]), "|")
    print(flush=True)
