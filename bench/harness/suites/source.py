"""The paper's directory operations and applications, on the Linux source."""

from .. import loads
from ..loads import TREE, durably, timed
from ..sources import GIT
from ..trial import Trial

SHARE = 1 / 4


def _tree(trial: Trial) -> None:
    archive, trips = trial.archive(SHARE), trial.count(50)
    with trial.volume() as volume:
        trial.time("tar x", volume, lambda root: loads.untar(root, archive))
        trial.time("find", volume, lambda root: timed("find", TREE, "-name", "wait.c", cwd=root))
        trial.time("grep -r", volume, loads.grep)
        trial.time("tar c", volume, lambda root: durably(root, "tar", "-cf", "tree.tar", TREE))
        trial.time("rsync", volume, lambda root: durably(root, "rsync", "-a", f"{TREE}/", "copy"))
        trial.time("rsync --inplace", volume,
                   lambda root: durably(root, "rsync", "-a", "--inplace", f"{TREE}/", "inplace"))
        trial.time("diff -r", volume,
                   lambda root: timed("diff", "-r", "--no-dereference", TREE, "copy", cwd=root))
        trial.time(f"Rename the tree and sync, {2 * trips} times", volume,
                   lambda root: trial.load("rename", root / TREE, trips=trips).seconds)
        trial.time("rm -rf", volume, loads.remove_tree)


def _git(trial: Trial) -> None:
    repository = trial.rig.sources.repository(SHARE * trial.rig.scale)
    with trial.volume() as volume:
        with volume.mounted(full_speed=True) as mount:
            durably(mount.root, "cp", "-r", repository, "origin.git")
        trial.time("git clone", volume, lambda root: durably(
            root, *GIT, "clone", "--quiet", "--no-hardlinks", "origin.git", "clone"))
        trial.time("git diff", volume, lambda root: durably(
            root, *GIT, "-C", "clone", "diff", f"--output={root}/patch", "HEAD~"))


def measure(trial: Trial) -> None:
    _tree(trial)
    _git(trial)
