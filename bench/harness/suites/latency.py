"""How long the slowest operations take, and what a mount does when nothing is asked of it."""

import time

from .. import loads
from ..processes import Process, cleanups
from ..trial import Timing, Trial
from ..units import GIB, KIB, MIB
from ..volumes import Mount, Volume
from . import small_files

# A directory of these is 32 KiB short of the default zone size, and one more file of twice the
# size takes it over.
FILE_BYTES = 32 * KIB
WIDTH = 15

NEIGHBOURS: dict[str, dict[str, object]] = {
    "alone": {},
    "beside fsyncs": {"bs": 4 * KIB, "size": 64 * MIB, "fsync": 1},
    "beside a bulk write": {"bs": MIB, "size": 2 * GIB, "fsync": 256},
}
READER_SECONDS = 2
SETTLE_SECONDS = 3
IDLE_SECONDS = 5


def _record(trial: Trial, name: str, timing: Timing, tail: tuple[str, float]) -> None:
    for statistic, seconds in (("median", timing.median), tail, ("worst", timing.worst)):
        trial.record(f"{name}, {statistic}", seconds * 1e3, "ms", operations=timing.operations)


def _record_timeline(trial: Trial, name: str, timing: Timing) -> None:
    trial.record_curve(name, "seconds", "worst latency (ms)",
                       [(end, worst * 1e3) for end, _, worst in timing.timeline])


def _creation(trial: Trial) -> None:
    files = trial.count(small_files.FEW) * small_files.GROWTH
    timing = small_files.measure(trial, files).creation
    name = f"Create {files:,} files"
    _record(trial, name, timing, ("99.9th percentile", timing.p999))
    _record_timeline(trial, name, timing)
    trial.record_curve(f"{name}: rate so far", "files", "files per second",
                       [(done, done / end) for end, done, _ in timing.timeline])


def _reader(trial: Trial, volume: Volume, files: int, company: str) -> None:
    with volume.mounted() as mount, cleanups() as undo:
        if job := NEIGHBOURS[company]:
            # With threads rather than processes, fio is gone once it has been killed.
            command = loads.fio_command(company.split()[-1], rw="write", time_based=1,
                                        runtime=600, thread=1, **job)
            _, written = mount.device.traffic()
            writer = Process(undo, *command, cwd=mount.root)
            writer.wait_until(lambda: mount.device.traffic()[1] > written, "it had written")
        timing = trial.load("read", mount.root, files=files, width=WIDTH, count=files // 10 + 1,
                            seconds=READER_SECONDS, pause_us=500)
        if job:
            writer.require_running("the reader had ended")
    _record(trial, f"Read a file {company}", timing, ("99th percentile", timing.p99))


def fill_to_the_brim(trial: Trial, volume: Volume, directories: int) -> None:
    with volume.mounted(full_speed=True) as mount:
        trial.load("create", mount.root, files=directories * WIDTH, width=WIDTH, first=0,
                   bytes=FILE_BYTES, threads=4)


def overflow(trial: Trial, mount: Mount, directories: int) -> Timing:
    """Makes each of the directories that `fill_to_the_brim` made split off as a zone."""
    return trial.load("create", mount.root, files=directories, width=1, first=WIDTH,
                      bytes=2 * FILE_BYTES, threads=4)


def _splits(trial: Trial, volume: Volume, directories: int) -> None:
    with volume.mounted() as mount:
        timing = overflow(trial, mount, directories)
    name = f"Create, in {directories:,} directories that split"
    _record(trial, name, timing, ("99.9th percentile", timing.p999))
    _record_timeline(trial, name, timing)


def _idle(trial: Trial, volume: Volume) -> None:
    with volume.mounted() as mount:
        loads.write_file(mount.root, MIB)
        time.sleep(SETTLE_SECONDS)
        cpu_before, (_, written_before) = mount.daemon_cpu_seconds(), mount.device.traffic()
        time.sleep(IDLE_SECONDS)
        cpu, (_, written) = mount.daemon_cpu_seconds(), mount.device.traffic()
    trial.record(f"Idle for {IDLE_SECONDS} s, daemon's CPU", (cpu - cpu_before) * 1e3, "ms")
    trial.record(f"Idle for {IDLE_SECONDS} s, written", (written - written_before) / KIB, "KiB")


def measure(trial: Trial) -> None:
    _creation(trial)
    directories = trial.count(2_000)
    with trial.volume() as volume:
        fill_to_the_brim(trial, volume, directories)
        _splits(trial, volume, directories)
        for company in NEIGHBOURS:
            _reader(trial, volume, directories * WIDTH, company)
        if trial.filesystem.is_epsfs:
            _idle(trial, volume)
