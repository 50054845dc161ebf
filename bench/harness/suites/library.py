"""Small files through libepsfs, against system calls on the kernel's filesystems."""

from ..trial import Timing, Trial
from .small_files import WIDTH


def _create(trial: Trial, files: int, threads: int) -> float:
    settings = {"files": files, "width": WIDTH, "first": 0, "bytes": 200, "threads": threads}
    with trial.volume() as volume:
        if not trial.filesystem.is_epsfs:
            with volume.mounted() as mount:
                return trial.load("create", mount.root, **settings).seconds
        with volume.attached() as device:
            timing = Timing.of(trial.rig.programs.bench / "bench-library", device.path, **settings)
        with volume.mounted(full_speed=True) as mount:  # Fails unless the files are there.
            trial.load("read", mount.root, files=files, width=WIDTH, count=1000, seconds=60,
                       pause_us=0)
        return timing.seconds


def measure(trial: Trial) -> None:
    files = trial.count(1_000_000)
    times = {"1 thread": _create(trial, files, 1), "4 threads": _create(trial, files, 4)}
    for threads, seconds in (*times.items(), ("the quicker", min(times.values()))):
        trial.record(f"Create {files:,} files, {threads}", seconds, "s")
