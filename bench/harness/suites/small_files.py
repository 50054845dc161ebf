"""A volume of very many small files, made once for all the suites that report on it."""

from dataclasses import dataclass

from ..trial import Timing, Trial
from ..volumes import Mount

FEW = 200_000
GROWTH = 10
WIDTH = 128


@dataclass(frozen=True)
class SmallFiles:
    creation: Timing
    creating: Mount
    reads: Timing
    reading: Mount


def measure(trial: Trial, files: int) -> SmallFiles:
    key = (SmallFiles, trial.filesystem, trial.drive, files)
    if key not in trial.rig.shared:
        with trial.volume("cache=256M") as volume:
            with volume.mounted() as creating:
                creation = trial.load("create", creating.root, files=files, width=WIDTH, first=0,
                                      bytes=200, threads=4)
            with volume.mounted() as reading:
                # One file in 200, so that as many reads find their neighbours cached at any size.
                reads = trial.load("read", reading.root, files=files, width=WIDTH,
                                   count=max(1, files // 200), seconds=600, pause_us=0)
        trial.rig.shared[key] = SmallFiles(creation, creating, reads, reading)
    measured: SmallFiles = trial.rig.shared[key]
    return measured
