"""How much space a snapshot holds once the volume has changed, against how much changed."""

import random
from collections.abc import Callable
from pathlib import Path

from .. import loads
from ..trial import Trial
from ..units import GIB, KIB, MIB, size_text
from ..volumes import Volume

BLOCK = 4 * KIB
Change = Callable[[Path], int]  # Returns how many bytes it replaced.


def _used(trial: Trial, volume: Volume) -> int:
    with volume.mounted(full_speed=True) as mount:
        trial.epsfs("trim", mount.root)  # A trim first frees the space of all that was deleted.
        used, _ = mount.space()
    return used


def _record(trial: Trial, volume: Volume, name: str, change: Change) -> None:
    """A volume that has any snapshot holds some space back, so each reading is taken with one."""
    with volume.mounted(full_speed=True) as mount:
        trial.epsfs("snapshot", "create", mount.root, "before")
    before = _used(trial, volume)
    with volume.mounted(full_speed=True) as mount:
        changed = change(mount.root)
    kept = _used(trial, volume)
    with volume.mounted(full_speed=True) as mount:
        trial.epsfs("snapshot", "create", mount.root, "after")
        trial.epsfs("snapshot", "delete", mount.root, "before")
    trial.record(f"{name}, changed", changed / MIB, "MiB")
    trial.record(f"{name}, growth / changed", (kept - before) / changed, "x")
    trial.record(f"{name}, pinned / changed", (kept - _used(trial, volume)) / changed, "x")


def _overwrite(trial: Trial, total: int) -> Change:
    def change(root: Path) -> int:
        count = max(1, total // BLOCK)
        trial.pages(root / loads.FILE, count, BLOCK, write=True, seed=count)
        return count * BLOCK
    return change


def _rewrite_files(root: Path) -> int:
    files = sorted(path for path in (root / loads.TREE).rglob("*")
                   if path.is_file() and not path.is_symlink())
    chosen = random.Random(1).sample(files, len(files) // 10 + 1)
    return max(1, sum(path.write_bytes(path.read_bytes()[::-1]) for path in chosen))


def measure(trial: Trial) -> None:
    size = trial.size(2 * GIB)
    for percent in (2, 20):
        with trial.volume() as volume:
            with volume.mounted(full_speed=True) as mount:
                loads.write_file(mount.root, size)
            _record(trial, volume, f"Overwrite {percent}% of {size_text(size)}",
                    _overwrite(trial, size * percent // 100))
    with trial.volume() as volume:
        with volume.mounted(full_speed=True) as mount:
            loads.untar(mount.root, trial.archive(1 / 2))
        _record(trial, volume, "Rewrite every tenth file", _rewrite_files)
