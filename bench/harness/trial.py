"""What a suite is given: one filesystem, one drive, and somewhere to put its figures."""

import contextlib
import json
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .drives import Drive
from .filesystems import Filesystem
from .processes import TIMEOUT_SECONDS, Process, cleanups, run
from .results import Curve, Figure, Outcome
from .sources import Sources
from .units import MIB, number_text
from .volumes import VOLUME_BYTES, Mount, Programs, Volume


@dataclass(frozen=True)
class Timing:
    """What bench/load/load.h prints. All times are in seconds."""

    seconds: float
    operations: int
    median: float
    p99: float
    p999: float
    worst: float
    timeline: list[list[float]]  # For each window: its end, operations so far, its worst latency.

    @staticmethod
    def of(*command: object, **settings: int) -> "Timing":
        return Timing.parse(run(*command, *_words(settings)))

    @staticmethod
    def parse(output: str) -> "Timing":
        return Timing(**json.loads(output))

    @property
    def mean(self) -> float:
        return self.seconds / self.operations


@dataclass
class Rig:
    """What the trials of one repeat share."""

    programs: Programs
    sources: Sources
    scratch: Path
    scale: float
    # Long measurements that more than one suite reports.
    shared: dict[object, Any] = field(default_factory=dict)


class Trial:
    def __init__(self, rig: Rig, suite: str, filesystem: Filesystem, drive: Drive):
        self.rig = rig
        self.filesystem = filesystem
        self.drive = drive
        self.outcome = Outcome(suite, filesystem.name, drive.label)

    def count(self, usual: int) -> int:
        return max(1, round(usual * self.rig.scale))

    def size(self, usual: int) -> int:
        """In whole MiB."""
        return self.count(usual // MIB) * MIB

    def archive(self, usual_share: float) -> Path:
        return self.rig.sources.archive(usual_share * self.rig.scale)

    @contextlib.contextmanager
    def folder(self) -> Iterator[Path]:
        """An empty folder on the machine's own disk, which any user may pass through."""
        with cleanups() as undo:
            folder = Path(undo.enter_context(tempfile.TemporaryDirectory(dir=self.rig.scratch)))
            folder.chmod(0o711)
            yield folder

    @contextlib.contextmanager
    def volume(self, *epsfs_options: str, formatted: bool = True,
               size: int = VOLUME_BYTES) -> Iterator[Volume]:
        filesystem = self.filesystem
        if filesystem.is_epsfs:
            filesystem = filesystem.variant(filesystem.name, mount=epsfs_options)
        with self.folder() as folder:
            volume = Volume(folder, filesystem, self.drive, self.rig.programs, size)
            if formatted:
                volume.format()
            yield volume

    def load(self, name: str, path: Path, **settings: int) -> Timing:
        return Timing.of(self.rig.programs.bench / "bench-load", name, path, **settings)

    def start(self, undo: contextlib.ExitStack, name: str, path: Path, **settings: int) -> Process:
        """Like `load`, but in the background. The load is killed when `undo` unwinds."""
        return Process(undo, self.rig.programs.bench / "bench-load", name, path, *_words(settings))

    def pages(self, path: Path, count: int, piece: int, *, read: bool = False, write: bool = False,
              processes: int = 1, group: int = 0, seed: int = 1) -> Timing:
        """The load `pages`. Each process makes `count` random reads, writes or both."""
        return self.load("pages", path, count=count, bytes=piece, read=int(read), write=int(write),
                         processes=processes, group=group, seed=seed, seconds=TIMEOUT_SECONDS)

    def epsfs(self, *arguments: object) -> str:
        return run(self.rig.programs.epsfs / "epsfs", *arguments)

    def time(self, name: str, volume: Volume, load: Callable[[Path], float]) -> tuple[float, Mount]:
        """Runs the load on a mount of its own, and records the seconds that it returns."""
        with volume.mounted() as mount:
            seconds = load(mount.root)
        details = {"read_bytes": mount.read_bytes, "written_bytes": mount.written_bytes}
        if mount.daemon:
            details["peak_memory_bytes"] = mount.peak_memory_bytes
            details["peak_anonymous_bytes"] = mount.peak_anonymous_bytes
        self.record(name, seconds, "s", **details)
        return seconds, mount

    def record(self, name: str, value: float, unit: str, **details: float) -> None:
        self.outcome.figures.append(Figure(name, unit, _rounded(value), details))
        print(f"  {name}: {number_text(value)} {unit}", file=sys.stderr)

    def record_memory(self, name: str, *mounts: Mount) -> None:
        if self.filesystem.is_epsfs:
            self.record(name, max(mount.peak_memory_bytes for mount in mounts) / MIB, "MiB")

    def record_curve(self, name: str, x_label: str, y_label: str,
                     points: Sequence[tuple[float, float]], x_is_size: bool = False) -> None:
        rounded = [[x if isinstance(x, int) else _rounded(x), _rounded(y)] for x, y in points]
        self.outcome.curves.append(Curve(name, x_label, y_label, rounded, x_is_size))


def _words(settings: dict[str, int]) -> list[str]:
    return [f"{setting}={number}" for setting, number in settings.items()]


def _rounded(value: float) -> float:
    return float(f"{value:.5g}")
