"""What each of the paper's three mechanisms buys, on the loads that it is meant for."""

from .. import loads
from ..filesystems import EPSFS
from ..trial import Trial
from ..units import GIB, size_text

SHARE = 1 / 16
VARIANTS = (
    EPSFS,
    EPSFS.variant("no late binding", mount=("nolatebinding",)),
    EPSFS.variant("no zones", mkfs=("--zone-size", "unlimited")),
    EPSFS.variant("no rangecast", mount=("norangecast",)),
)


def measure(trial: Trial) -> None:
    size, archive = trial.size(GIB), trial.archive(SHARE)
    with trial.volume() as volume:
        _, writing = trial.time(f"Write {size_text(size)}", volume,
                                lambda root: loads.write_file(root, size))
        trial.record("Its write amplification", writing.written_bytes / size, "x")
        trial.time("Unlink it", volume,
                   lambda root: trial.load("unlink", root / loads.FILE).seconds)
        trial.time("tar x", volume, lambda root: loads.untar(root, archive))
        trial.time("Rename the tree there and back", volume,
                   lambda root: trial.load("rename", root / loads.TREE, trips=1).seconds)
        trial.time("rm -rf", volume, loads.remove_tree)
