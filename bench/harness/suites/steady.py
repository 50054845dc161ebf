"""Random writes that go on far past the cache and the log, and what they do to a scan."""

from .. import loads
from ..trial import Trial
from ..units import GIB, KIB, size_text

PIECE = 4 * KIB


def measure(trial: Trial) -> None:
    size, count = trial.size(4 * GIB), trial.count(400_000)
    with trial.volume("cache=256M") as volume:
        with volume.mounted(full_speed=True) as filling:
            loads.write_file(filling.root, size)
        before, first_scan = trial.time(f"Scan {size_text(size)}, before", volume,
                                        lambda root: loads.read_file(root, size))
        _, writing = trial.time(f"{count:,} random 4 KiB writes", volume,
                                lambda root: loads.at_random(root, "write", size, count, PIECE))
        after, second_scan = trial.time(f"Scan {size_text(size)}, after", volume,
                                        lambda root: loads.read_file(root, size))
    trial.record("Scan, after / before", after / before, "x")
    # What the second scan's mount writes is work that the writes had put off.
    written = writing.written_bytes + second_scan.written_bytes
    trial.record("Write amplification", written / (count * PIECE), "x")
    trial.record_memory("Daemon's peak memory", filling, first_scan, writing, second_scan)
