"""Bringing a copy up to date: send and receive, against rsync."""

import random
import shlex
from pathlib import Path

from .. import loads
from ..processes import Failure, run
from ..trial import Trial
from ..units import GIB, KIB
from ..volumes import Volume

RSYNC = ("rsync", "--archive", "--delete")


def _send(trial: Trial, source: Path, replica: object, *names: str) -> float:
    epsfs = trial.rig.programs.epsfs / "epsfs"
    ends = ([epsfs, "send", source, *names], [epsfs, "receive", replica])
    pipeline = " | ".join(shlex.join(map(str, end)) for end in ends)
    return loads.timed("bash", "-o", "pipefail", "-c", pipeline)


def _change(root: Path, size: int, edits: int) -> None:
    choices = random.Random(1)
    for path in choices.sample(sorted(root.rglob("*.c")), edits):
        with path.open("a") as file:
            file.write("/* edited */\n")
    drivers = min(root.glob("*/drivers"))
    drivers.rename(drivers.with_name("devices"))
    with (root / loads.FILE).open("r+b") as large:
        for _ in range(3):
            large.seek(choices.randrange(size - 4))
            large.write(choices.randbytes(4))


def _prepare(trial: Trial, source: Volume, replica: Volume) -> None:
    epsfs, size = trial.rig.programs.epsfs / "epsfs", trial.size(GIB)
    if trial.filesystem.is_epsfs:
        with source.attached(full_speed=True) as device:
            run(epsfs, "import", device.path, trial.archive(1))
    with source.mounted(full_speed=True) as mount:
        loads.write_file(mount.root, size)
        if trial.filesystem.is_epsfs:
            run(epsfs, "snapshot", "create", mount.root, "old")
            with replica.attached(full_speed=True) as device:
                _send(trial, mount.root, device.path, "old")
        else:
            run("tar", "--extract", "--file", trial.archive(1), cwd=mount.root)
            with replica.mounted(full_speed=True) as copy:
                run("cp", "--archive", f"{mount.root}/.", copy.root)
        _change(mount.root, size, trial.count(100))


def _send_difference(trial: Trial, source: Volume, replica: Volume) -> None:
    epsfs = trial.rig.programs.epsfs / "epsfs"
    with source.mounted() as mount, replica.attached() as device:
        seconds = loads.timed(epsfs, "snapshot", "create", mount.root, "new")
        seconds += _send(trial, mount.root, device.path, "new", "--since", "old")
        size = run("bash", "-o", "pipefail", "-c", '"$0" send "$1" new --since old | wc -c', epsfs,
                   mount.root)
    trial.record("Snapshot, send and receive", seconds, "s")
    trial.record("The stream", int(size) / KIB, "KiB")
    with source.mounted(full_speed=True) as mount, replica.mounted(full_speed=True) as copy:
        if changes := run(*RSYNC, "--dry-run", "--itemize-changes", f"{mount.root}/", copy.root):
            raise Failure(f"the replica differs:\n{changes[:1000]}")
    with replica.attached(full_speed=True) as device:
        run(epsfs, "snapshot", "rollback", "--yes", device.path, "old")


def measure(trial: Trial) -> None:
    with trial.volume() as source, trial.volume() as replica:
        _prepare(trial, source, replica)
        if trial.filesystem.is_epsfs:
            _send_difference(trial, source, replica)
        with source.mounted() as mount:
            trial.time("rsync", replica,
                       lambda root: loads.durably(root, *RSYNC, f"{mount.root}/", "."))
