"""Whether the processes that wait for the drive wait side by side, or one after another."""

from ..trial import Trial
from .parallel import PROCESSES
from .small_files import WIDTH

STRIDE = 8 * WIDTH  # So far apart, few files are fetched together with another.


def measure(trial: Trial) -> None:
    visits = PROCESSES * trial.count(20)
    layout = {"files": visits * STRIDE, "width": WIDTH}
    with trial.volume() as volume:
        with volume.mounted(full_speed=True) as mount:
            trial.load("create", mount.root, **layout, first=0, bytes=200, threads=4)
        for read, name in enumerate((f"{visits:,} cold stats", f"{visits:,} cold reads")):
            alone, together = (
                trial.time(f"{name}, {who}", volume, lambda root: trial.load(
                    "visit", root, **layout, stride=STRIDE, shuffle=1, read=read,
                    processes=processes).seconds)[0]
                for processes, who in ((1, "1 process"), (PROCESSES, f"{PROCESSES} processes")))
            trial.record(f"{name}, {PROCESSES} / 1", together / alone, "x")
