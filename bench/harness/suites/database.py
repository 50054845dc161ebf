"""What a database does to one large file, and how much the drive reads for each page."""

import itertools

from .. import loads
from ..processes import cleanups
from ..trial import Trial
from ..units import GIB, KIB, size_text
from ..volumes import Volume

PAGE = 8 * KIB
PAGES_IN_A_TRANSACTION = 10


def _cold_reads(trial: Trial, volume: Volume, age: str) -> None:
    count = trial.count(5_000)
    for piece, writing in itertools.product((4 * KIB, PAGE), (False, True)):
        with volume.mounted() as mount, cleanups() as undo:
            if writing:
                log = mount.root / f"{age}{piece}"
                writer = trial.start(undo, "append", log, count=10**9, bytes=4 * KIB, pause_us=1000)
                writer.wait_until(lambda: log.exists() and log.stat().st_size > 0, "it had written")
            before, _ = mount.device.traffic()
            timing = trial.pages(mount.root / loads.FILE, count, piece, read=True, seed=piece)
            fetched = mount.device.traffic()[0] - before
            if writing:
                writer.require_running("the reader had ended")
        name = f"Read {size_text(piece)}, {age}{', beside a writer' * writing}"
        trial.record(name, timing.mean * 1e6, "µs")
        trial.record(f"{name}, fetches", fetched / count / KIB, "KiB")


def measure(trial: Trial) -> None:
    writes, changes = trial.count(200_000), trial.count(5_000)
    with trial.volume() as volume:
        with volume.mounted(full_speed=True) as mount:
            loads.write_file(mount.root, trial.size(2 * GIB))
        _cold_reads(trial, volume, "fresh")
        trial.time(f"{writes:,} random 8 KiB writes", volume,
                   lambda root: trial.pages(root / loads.FILE, writes, PAGE, write=True).seconds)
        _cold_reads(trial, volume, "aged")
        trial.time(f"Change {changes:,} pages in transactions", volume, lambda root: trial.pages(
            root / loads.FILE, changes, PAGE, read=True, write=True, group=PAGES_IN_A_TRANSACTION,
            seed=2).seconds)
