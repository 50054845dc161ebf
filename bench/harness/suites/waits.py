"""The longest that a lookup waits, though it needs no I/O, while heavy work goes on elsewhere."""

import contextlib
from collections.abc import Callable, Iterator

from .. import loads
from ..processes import cleanups, run
from ..trial import Timing, Trial
from ..units import GIB, KIB, MIB
from ..volumes import Mount, Volume
from . import latency
from .parallel import PROCESSES
from .small_files import WIDTH

PAGE = 8 * KIB
LONGEST_SECONDS = 15  # For overwrites, which a nearly full volume makes very slow.
WRITERS = {1: "1 writer", PROCESSES: f"{PROCESSES} writers"}


@contextlib.contextmanager
def _probed(trial: Trial, name: str, volume: Volume) -> Iterator[Mount]:
    """Mounts the volume, and records the worst of the lookups that are made meanwhile."""
    with volume.mounted() as mount, cleanups() as undo:
        quiet = mount.root / "quiet"
        quiet.mkdir()
        probe = trial.start(undo, "probe", quiet)
        probe.wait_until((quiet / "ready").exists, "it had begun")
        yield mount
        probe.stop()
        timing = Timing.parse(probe.finish())
        run("rm", "-r", quiet)
    trial.record(name, timing.worst * 1e3, "ms", operations=timing.operations, p999=timing.p999)


def _overwrite(trial: Trial, mount: Mount, total: int, writers: int) -> None:
    """Each writer has a file of its own, since the kernel lets only one at a time write a file."""
    count = max(1, total // PAGE // writers)
    with cleanups() as undo:
        started = [trial.start(undo, "pages", mount.root / str(file), count=count, bytes=PAGE,
                               read=0, write=1, processes=1, group=0, seed=file,
                               seconds=max(2, trial.count(LONGEST_SECONDS)))
                   for file in range(writers)]
        for writer in started:
            writer.finish()


def _overwrites(trial: Trial, name: str, volume: Volume, share: float, total: int) -> None:
    for writers, who in WRITERS.items():
        with volume.mounted(full_speed=True) as mount:
            run("find", mount.root, "-mindepth", "1", "-delete")
            _, available = mount.space()
            for file in range(writers):
                loads.write_file(mount.root, max(1, int(available * share) // writers // MIB) * MIB,
                                 str(file))
        with _probed(trial, f"{name}, {who}", volume) as mount:
            _overwrite(trial, mount, total, writers)


def _upkeep(trial: Trial, name: str, work: Callable[[Mount], object]) -> None:
    """The work comes just after much has been deleted and written, while a writer appends."""
    size, files = trial.size(GIB), trial.count(50_000)
    with trial.volume(size=16 * max(size, 64 * MIB)) as volume:
        with volume.mounted(full_speed=True) as mount:
            loads.write_file(mount.root, size)
            loads.write_file(mount.root, size, "0")
            trial.load("create", mount.root, files=files, width=WIDTH, first=0, bytes=4 * KIB,
                       threads=4)
        with _probed(trial, f"{name} beside a writer", volume) as mount, cleanups() as undo:
            writer = trial.start(undo, "append", mount.root / "log", count=10**9, bytes=4 * KIB,
                                 pause_us=100)
            _overwrite(trial, mount, size // 8, 1)
            run("rm", "-r", loads.FILE, "000", cwd=mount.root)
            work(mount)
            writer.require_running("the work had ended")


def _snapshot(trial: Trial, mount: Mount) -> None:
    trial.epsfs("snapshot", "create", mount.root, "now")
    run("rm", mount.root / "0")
    trial.epsfs("snapshot", "delete", mount.root, "now")


def _splits(trial: Trial) -> None:
    directories = trial.count(500)
    with trial.volume() as volume:
        latency.fill_to_the_brim(trial, volume, directories)
        with _probed(trial, "Zone splits", volume) as mount:
            latency.overflow(trial, mount, directories)


def measure(trial: Trial) -> None:
    size = max(trial.size(2 * GIB), 128 * MIB)
    with trial.volume(size=size) as volume:
        _overwrites(trial, "Making room", volume, 0.95, size // 4)
    with trial.volume(size=16 * size) as volume:
        _overwrites(trial, "Sustained overwrites", volume, 1 / 16, size)
    _upkeep(trial, "df", lambda mount: run("df", mount.root))
    _upkeep(trial, "trim", lambda mount: trial.epsfs("trim", mount.root))
    _upkeep(trial, "A snapshot", lambda mount: _snapshot(trial, mount))
    _splits(trial)
