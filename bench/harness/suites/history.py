"""Whether a directory grows slow with the names that it has had, or with the names that it has."""

from ..trial import Trial
from ..units import MIB

LISTINGS = 1_000
GROWTH = 10


def _spool(trial: Trial) -> None:
    files = trial.count(1_000_000)
    with trial.volume() as volume, volume.mounted() as mount:
        spool = mount.root / "spool"
        spool.mkdir()
        first = trial.load("spool", spool, count=LISTINGS, list=1, seed=1)
        trial.load("spool", spool, count=files, list=0, seed=2)
        last = trial.load("spool", spool, count=LISTINGS, list=1, seed=3)
    trial.record("List a spool, at first", first.median * 1e6, "µs")
    trial.record(f"List it after {files:,} files", last.median * 1e6, "µs")
    trial.record("List it, after / at first", last.median / first.median, "x")
    trial.record("List it after those, worst", last.worst * 1e6, "µs")


def _wide_directory(trial: Trial) -> None:
    step = trial.count(100_000)
    reads = []
    with trial.volume("cache=64M") as volume, volume.mounted() as mount:
        wide = mount.root / "wide"
        wide.mkdir()
        for done in range(GROWTH + 1):
            before, _ = mount.device.traffic()
            timing = trial.load("scatter", wide, count=step, seed=done)
            reads.append((done * step, (mount.device.traffic()[0] - before) / MIB))
            if done in (0, GROWTH):
                name = f"Add {step:,} names to {done * step:,}"
                trial.record(name, timing.seconds, "s")
                trial.record(f"{name}, read", reads[-1][1], "MiB")
    trial.record_curve(f"Add {step:,} names", "names in the directory", "MiB read", reads)
    trial.record_memory("Daemon's peak memory", mount)


def measure(trial: Trial) -> None:
    _spool(trial)
    _wide_directory(trial)
