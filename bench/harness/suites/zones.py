"""What the zone size trades: larger zones scan faster, and make a rename move more."""

from .. import loads
from ..filesystems import EPSFS
from ..trial import Trial
from . import micro

SHARE = 1 / 16
VARIANTS = tuple(EPSFS.variant(f"zone {size}", mkfs=("--zone-size", size))
                 for size in ("0", "32K", "128K", "512K", "2M", "unlimited"))


def measure(trial: Trial) -> None:
    archive = trial.archive(SHARE)
    with trial.volume() as volume:
        with volume.mounted(full_speed=True) as mount:
            loads.untar(mount.root, archive)
        trial.time("grep -r", volume, loads.grep)
        with volume.mounted() as mount:
            renames = trial.load("rename", mount.root / loads.TREE, trips=1)
    trial.record("Rename the tree and sync", renames.mean * 1e3, "ms")
    trial.record("Rename a file, at the worst size",
                 micro.rename_by_size(trial, trial.count(10)) * 1e3, "ms")
