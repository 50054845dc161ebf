"""The same operations on a volume of one size, and on one ten times as large."""

import shutil
from collections.abc import Callable
from pathlib import Path

from .. import loads
from ..trial import Trial
from ..units import GIB, KIB, MIB, size_text
from ..volumes import VOLUME_BYTES, Mount
from . import small_files
from .small_files import GROWTH

Costs = dict[str, float]  # Seconds for each operation.


def _many_files(trial: Trial, files: int) -> tuple[Costs, list[Mount]]:
    measured = small_files.measure(trial, files)
    costs = {"Create a file": measured.creation.mean, "Read a random file": measured.reads.mean}
    return costs, [measured.creating, measured.reading]


def _large_file(trial: Trial, size: int) -> tuple[Costs, list[Mount]]:
    reads, writes = trial.count(5_000), trial.count(20_000)
    steps: dict[str, Callable[[Path], float]] = {
        "Write 1 MiB in order": lambda root: loads.write_file(root, size) / (size / MIB),
        "Read 1 MiB in order": lambda root: loads.read_file(root, size) / (size / MIB),
        "Read 4 KiB at random":
            lambda root: loads.at_random(root, "read", size, reads, 4 * KIB) / reads,
        "Write 4 KiB at random":
            lambda root: loads.at_random(root, "write", size, writes, 4 * KIB) / writes,
    }
    costs, mounts = {}, []
    with trial.volume("cache=256M") as volume:
        for name, step in steps.items():
            with volume.mounted() as mount:
                costs[name] = step(mount.root)
            mounts.append(mount)
    return costs, mounts


def _compare(trial: Trial, sizes: tuple[str, str],
             measured: list[tuple[Costs, list[Mount]]]) -> None:
    (small, _), (large, mounts) = measured
    for name in small:
        trial.record(f"{name}, {sizes[0]}", small[name] * 1e6, "µs")
        trial.record(f"{name}, {sizes[1]}", large[name] * 1e6, "µs")
        trial.record(f"{name}, larger / smaller", large[name] / small[name], "x")
    for size, (_, each) in zip(sizes, measured):
        trial.record_memory(f"Daemon's peak memory, {size}", *each)
    trial.record(f"Clean mount, {sizes[1]}", mounts[-1].mount_seconds * 1e3, "ms")


def measure(trial: Trial) -> None:
    few = trial.count(small_files.FEW)
    _compare(trial, (f"{few:,} files", f"{few * GROWTH:,} files"),
             [_many_files(trial, files) for files in (few, few * GROWTH)])

    room = min(shutil.disk_usage(trial.rig.scratch).free, VOLUME_BYTES) * 3 // 4
    size = min(trial.size(2 * GIB), max(1, room // GROWTH // MIB) * MIB)
    _compare(trial, (f"{size_text(size)} file", f"{size_text(size * GROWTH)} file"),
             [_large_file(trial, each) for each in (size, size * GROWTH)])
