"""Filling a volume without mounting it, against what the kernel's filesystems offer."""

from pathlib import Path

from .. import loads
from ..processes import Failure, run
from ..trial import Trial
from ..volumes import Volume

FROM_TREE = {"epsfs": "--from", "ext4": "-d", "btrfs": "--rootdir"}
UNPACK = "epsfs import, or tar x and sync"


def _export_and_compare(trial: Trial, volume: Volume, name: str, tree: Path) -> None:
    """Records a count, which must be 0, so that the table shows that they were compared."""
    with volume.attached(full_speed=True) as device, trial.folder() as folder:
        run(trial.rig.programs.epsfs / "epsfs", "export", device.path, folder / "export")
        # A share of the tarball has no entries for directories, and so no times for them.
        options = ["--omit-dir-times"] * (trial.rig.scale < 1)
        changes = run("rsync", "--dry-run", "--archive", "--hard-links", "--checksum", "--delete",
                      "--itemize-changes", *options, f"{tree}/", folder / "export")
    differences = [line for line in changes.splitlines() if line.split()[1:] != ["./"]]
    if differences:
        raise Failure(f"the export after {name} differs:\n" + "\n".join(differences[:10]))
    trial.record(f"Files that differ in the export after {name}", len(differences), "")


def measure(trial: Trial) -> None:
    tree, archive = trial.rig.sources.tree(trial.rig.scale), trial.archive(1)
    with trial.volume() as volume:
        if trial.filesystem.is_epsfs:
            with volume.attached() as device:
                trial.record(UNPACK, loads.timed(trial.rig.programs.epsfs / "epsfs", "import",
                                                 device.path, archive), "s")
            _export_and_compare(trial, volume, "import", tree)
        else:
            trial.time(UNPACK, volume, lambda root: loads.untar(root, archive))

    if option := FROM_TREE.get(trial.filesystem.type):
        with trial.volume(formatted=False) as volume:
            with volume.attached() as device:
                seconds = loads.timed(*volume.mkfs_command(option, tree, device.path))
                seconds += loads.timed("sync", device.path)
            trial.record("mkfs from a tree", seconds, "s")
            if trial.filesystem.is_epsfs:
                _export_and_compare(trial, volume, "mkfs", tree)
