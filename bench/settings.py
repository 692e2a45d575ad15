"""The command line and the environment."""

import argparse
import os
from dataclasses import dataclass
from pathlib import Path

# An Identity is fresh for 60 s, and must outlast the round that sends it.
LONGEST_ROUND = 45


@dataclass(frozen=True)
class Settings:
    binary: Path
    data: Path
    parts: list[str]
    seconds: int
    rounds: int
    sip_seconds: int
    fractions: list[float]
    minutes: float
    toy: bool

    def sized(self, count: int) -> int:
        return count // 100 if self.toy else count


def parse(parts: list[str]) -> Settings:
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description="Measures stirca beside its peers, and prints Markdown tables.",
        epilog="STIRCA_BIN names a binary to use in place of a release build, "
        "STIRCA_TEST_DATA the folder of real data, and TMPDIR where the databases go.",
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"{', '.join(parts)} [all but scale]")
    add("--seconds", type=seconds, default=5, help="the length of a round [5]")
    add("--rounds", type=count, default=3, help="how many rounds each side gets [3]")
    add("--sip-seconds", type=seconds, default=30, help="the length of `sip` [30]")
    add(
        "--fraction",
        type=fractions,
        default=[0.1, 1.0],
        metavar="F[,F]",
        help="the shares of the national load that `scale` measures [0.1,1]",
    )
    add(
        "--minutes",
        type=float,
        default=10,
        help="the length of the mixed run at the largest share; 0 for none [10]",
    )
    add("--toy", action="store_true", help="tiny data and loads, to try the benchmark")
    flags = parser.parse_args()
    for unknown in set(flags.parts) - set(parts):
        parser.error(f"there is no part {unknown!r}; choose from {', '.join(parts)}")
    if not {"STIRCA_BIN", "STIRCA_TEST_DATA"} <= os.environ.keys():
        parser.error("start this through scripts/bench")
    wanted = flags.parts or set(parts) - {"scale"}
    return Settings(
        binary=Path(os.environ["STIRCA_BIN"]),
        data=Path(os.environ["STIRCA_TEST_DATA"]),
        parts=[part for part in parts if part in wanted],
        seconds=flags.seconds,
        rounds=flags.rounds,
        sip_seconds=flags.sip_seconds,
        fractions=flags.fraction,
        minutes=flags.minutes,
        toy=flags.toy,
    )


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("write 1 or more")
    return int(text)


def seconds(text: str) -> int:
    if count(text) > LONGEST_ROUND:
        raise argparse.ArgumentTypeError(f"write {LONGEST_ROUND} or less")
    return int(text)


def fractions(text: str) -> list[float]:
    shares = sorted({float(share) for share in text.split(",")})
    if not all(0.0005 <= share <= 2 for share in shares):
        raise argparse.ArgumentTypeError("write shares from 0.0005 to 2")
    return shares
