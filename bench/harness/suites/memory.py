"""The daemon's anonymous memory under each kind of load, which `cache=` is to bound."""

from collections.abc import Callable
from pathlib import Path

from .. import loads
from ..filesystems import EPSFS
from ..processes import run
from ..trial import Trial
from ..units import GIB, KIB, MIB
from .parallel import PROCESSES
from .small_files import WIDTH

VARIANTS = tuple(EPSFS.variant(option, mount=(option,)) for option in ("cache=64M", "cache=512M"))


def _steps(trial: Trial) -> dict[str, Callable[[Path], object]]:
    size, files, archive = trial.size(2 * GIB), trial.count(500_000), trial.archive(1 / 2)

    def in_parallel(root: Path, total: int, piece: int, write: bool) -> None:
        trial.pages(root / loads.FILE, max(1, total // piece // PROCESSES), piece, read=not write,
                    write=write, processes=PROCESSES)

    def send(root: Path) -> None:
        trial.epsfs("snapshot", "create", root, "all")
        run("sh", "-c", '"$0" send "$1" all >/dev/null', trial.rig.programs.epsfs / "epsfs", root)
        trial.epsfs("snapshot", "delete", root, "all")

    return {
        "Write a large file": lambda root: loads.write_file(root, size),
        "Read it": lambda root: loads.read_file(root, size),
        "Random 4 B writes": lambda root: in_parallel(root, trial.count(200_000) * 4, 4, True),
        "Random 8 KiB writes": lambda root: in_parallel(root, size // 2, 8 * KIB, True),
        "Random 8 KiB reads": lambda root: in_parallel(root, size // 16, 8 * KIB, False),
        "Random 1 MiB writes": lambda root: in_parallel(root, size // 2, MIB, True),
        "Random 1 MiB reads": lambda root: in_parallel(root, size // 2, MIB, False),
        "Read it in order again": lambda root: loads.read_file(root, size),
        "tar x": lambda root: loads.untar(root, archive),
        "grep -r": loads.grep,
        "cp -al": lambda root: loads.durably(root, "cp", "-al", loads.TREE, "links"),
        f"Create {files:,} files": lambda root: trial.load(
            "create", root, files=files, width=WIDTH, first=0, bytes=200, threads=4),
        "Random names in one directory": lambda root: trial.load(
            "scatter", root, count=files // 2, seed=1),
        "du": lambda root: run("du", "--summarize", root),
        "Snapshot and send": send,
        "Scrub": lambda root: trial.epsfs("scrub", root),
        "Remove everything": lambda root: loads.durably(root, "find", "-mindepth", "1", "-delete"),
    }


def measure(trial: Trial) -> None:
    steps = _steps(trial)
    with trial.volume() as volume:
        for name, step in steps.items():
            with volume.mounted() as mount:
                step(mount.root)
            trial.record(name, mount.peak_anonymous_bytes / MIB, "MiB")
    # What one load leaves in the heap adds to the needs of the next.
    with trial.volume() as volume, volume.mounted() as mount:
        for step in steps.values():
            step(mount.root)
            loads.drop_page_cache(mount.root / loads.FILE)
    trial.record("All of those, on one mount", mount.peak_anonymous_bytes / MIB, "MiB")
