"""The paper's microbenchmarks on single files."""

from .. import loads
from ..processes import run
from ..trial import Trial
from ..units import GIB, KIB, size_text
from . import small_files

# Each is just under a zone size, where a rename has the most to move.
RENAME_SIZES = tuple(size * KIB for size in (7, 28, 112, 448, 1792, 7168))


def rename_by_size(trial: Trial, trips: int) -> float:
    """Records the curve, and returns its highest point in seconds."""
    with trial.volume() as volume:
        with volume.mounted(full_speed=True) as mount:
            for size in RENAME_SIZES:
                run("mkdir", mount.root / str(size))
                trial.load("create", mount.root / str(size), files=1, width=1, first=0, bytes=size,
                           threads=1)
        means = []
        for size in RENAME_SIZES:
            with volume.mounted() as mount:
                means.append(trial.load("rename", mount.root / str(size) / "000/000/000",
                                        trips=trips).mean)
    trial.record_curve("Rename a file and sync", "size of the file", "ms",
                       [(size, mean * 1e3) for size, mean in zip(RENAME_SIZES, means)], True)
    return max(means)


def _large_file(trial: Trial) -> None:
    size, reads, writes = trial.size(GIB), trial.count(1_000), trial.count(10_000)
    smaller = [size // 256, size // 64, size // 16, size // 4]
    with trial.volume() as volume:
        trial.time(f"Write {size_text(size)}", volume, lambda root: loads.write_file(root, size))
        trial.time("Read it", volume, lambda root: loads.read_file(root, size))
        trial.time(f"{reads:,} random 4 KiB reads", volume,
                   lambda root: loads.at_random(root, "read", size, reads, 4 * KIB))
        for piece in (4, 4 * KIB):
            trial.time(f"{writes:,} random {size_text(piece)} writes", volume,
                       lambda root: loads.at_random(root, "write", size, writes, piece))
        trial.time("Read it after those", volume, lambda root: loads.read_file(root, size))

        with volume.mounted(full_speed=True) as mount:
            for each in smaller:
                loads.write_file(mount.root, each, str(each))
        unlinks = []
        for each, name in (*zip(smaller, map(str, smaller)), (size, loads.FILE)):
            with volume.mounted() as mount:
                unlinks.append((each, trial.load("unlink", mount.root / name).seconds * 1e3))
    trial.record("Unlink it", unlinks[-1][1], "ms")
    trial.record_curve("Unlink a file and sync", "size of the file", "ms", unlinks, True)


def measure(trial: Trial) -> None:
    _large_file(trial)
    trial.record("Rename, at the worst size", rename_by_size(trial, trial.count(50)) * 1e3, "ms")
    files = trial.count(small_files.FEW)
    trial.record(f"Create {files:,} files", small_files.measure(trial, files).creation.seconds, "s")
