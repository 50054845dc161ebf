"""The suites. docs/benchmarking.md gives the method of each."""

from collections.abc import Callable
from dataclasses import dataclass

from ..drives import DRIVES, Drive
from ..filesystems import EPSFS, Filesystem
from ..trial import Trial
from . import aging, latency, scale, steady


@dataclass(frozen=True)
class Suite:
    summary: str
    measure: Callable[[Trial], None]
    drive: str = "local"
    packages: tuple[str, ...] = ()  # Groups of scripts/packages.
    variants: tuple[Filesystem, ...] = ()  # Of epsfs, to compare instead of the filesystems.

    def trials(self, drives: list[str] | None,
               filesystems: list[Filesystem]) -> list[tuple[Drive, Filesystem]]:
        if self.variants:
            filesystems = list(self.variants) if EPSFS in filesystems else []
        return [(DRIVES[name], each) for name in drives or [self.drive] for each in filesystems]


SUITES = {
    "steady": Suite("random writes far past the cache and the log", steady.measure),
    "aging": Suite("grep before and after many replacements", aging.measure, "hdd", ("linux",)),
    "scale": Suite("the cost of an operation at ten times the size", scale.measure),
    "latency": Suite("stalls, a reader beside writers, and an idle mount", latency.measure),
}
