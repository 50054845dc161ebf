"""What a snapshot costs to take, what a thousand cost to keep, and what deleting them frees."""

import random
import time
from pathlib import Path

from .. import loads
from ..processes import run
from ..trial import Trial
from ..units import GIB, KIB, MIB, size_text
from ..volumes import Volume
from .small_files import WIDTH

SETTLE_SECONDS = 2.5  # For deletes to drain, which they do after a second of idleness.


def _snapshot(trial: Trial, verb: str, root: Path, name: object) -> float:
    return loads.timed(trial.rig.programs.epsfs / "epsfs", "snapshot", verb, root, name)


def _take_one(trial: Trial) -> None:
    with trial.volume() as volume:
        with volume.attached(full_speed=True) as device:
            run(trial.rig.programs.epsfs / "epsfs", "import", device.path, trial.archive(1))
        with volume.mounted() as mount:
            before = mount.device.traffic()[1]
            seconds = _snapshot(trial, "create", mount.root, "idle")
            written = mount.device.traffic()[1] - before
    trial.record("A snapshot of the source tree", seconds * 1e3, "ms")
    trial.record("It writes", written / KIB, "KiB")


def _make_history(trial: Trial, volume: Volume, size: int, steps: int, keep: bool) -> None:
    """Each step overwrites a block of a large file and adds a small one."""
    choices = random.Random(1)
    with volume.mounted(full_speed=True) as mount:
        loads.write_file(mount.root, size)
        with (mount.root / loads.FILE).open("r+b", buffering=0) as file:
            for step in range(steps):
                file.seek(choices.randrange(size // (4 * KIB)) * 4 * KIB)
                file.write(choices.randbytes(4 * KIB))
                (mount.root / f"step{step}").write_bytes(choices.randbytes(200))
                if keep:
                    _snapshot(trial, "create", mount.root, step)


def _write_loads(trial: Trial, volume: Volume, size: int, label: str) -> dict[str, float]:
    writes, files = trial.count(100_000), trial.count(50_000)
    archive = trial.archive(1 / 8)
    return {name: trial.time(f"{name}, {label}", volume, load)[0] for name, load in {
        f"{writes:,} random 4 KiB writes":
            lambda root: loads.at_random(root, "write", size, writes, 4 * KIB),
        f"Overwrite {size_text(size)}": lambda root: loads.write_file(root, size),
        f"Create {files:,} files":
            lambda root: trial.load("create", root, files=files, width=WIDTH, first=0, bytes=200,
                                    threads=4).seconds,
        "Unpack 1/8 of the tree": lambda root: loads.untar(root, archive),
    }.items()}


def _used_when_emptied(trial: Trial, volume: Volume, snapshots: int) -> int:
    with volume.mounted(full_speed=True) as mount:
        run("find", mount.root, "-mindepth", "1", "-delete")
        for name in random.Random(2).sample(range(snapshots), snapshots):
            _snapshot(trial, "delete", mount.root, name)
        time.sleep(SETTLE_SECONDS)
    with volume.mounted(full_speed=True) as mount:
        used, _ = mount.space()
    return used


def measure(trial: Trial) -> None:
    _take_one(trial)
    size, steps = trial.size(GIB), trial.count(1_000)
    times, used = [], []
    for snapshots in (0, steps):
        with trial.volume() as volume:
            _make_history(trial, volume, size, steps, keep=snapshots > 0)
            times.append(_write_loads(trial, volume, size, f"{snapshots:,} snapshots"))
            used.append(_used_when_emptied(trial, volume, snapshots))
    for name, seconds in times[1].items():
        trial.record(f"{name}, with / without", seconds / times[0][name], "x")
    trial.record("Used once emptied, having had no snapshots", used[0] / MIB, "MiB")
    trial.record("Used once emptied, with the snapshots deleted", used[1] / MIB, "MiB")
