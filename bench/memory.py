"""Whether a server's memory stays flat while it works."""

import time
from collections.abc import Callable
from statistics import median

from .report import Row, at_most, size
from .server import Server

# What "flat" is taken to mean.
FLAT = 1.05


def watch(server: Server, is_over: Callable[[], bool]) -> list[int]:
    samples = [server.memory()]
    while not is_over():
        time.sleep(0.1)
        samples.append(server.memory())
    return samples


def flatness(work: str, samples: list[int]) -> Row:
    """The last fifth of a run beside the second. The first is left for caches to fill."""
    fifth = max(1, len(samples) // 5)
    early, late = median(samples[fifth : 2 * fifth]), median(samples[-fifth:])
    ratio, beside = late / early, f"its second fifth: {size(early)}"
    return Row(f"{work}, last fifth", size(late), beside, ratio, at_most(ratio, FLAT))
