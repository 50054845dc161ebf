"""Whether a source tree stays quick to read as its files are replaced one by one."""

from .. import loads
from ..trial import Trial

SHARE = 1 / 16
FILES_PER_ROUND = 40


def measure(trial: Trial) -> None:
    archive, rounds = trial.archive(SHARE), trial.count(250)
    with trial.volume() as volume:
        with volume.mounted(full_speed=True) as mount:
            loads.untar(mount.root, archive)
        fresh, _ = trial.time("grep -r, fresh", volume, loads.grep)
        with volume.mounted(full_speed=True) as mount:
            trial.load("replace", mount.root / loads.TREE, rounds=rounds, count=FILES_PER_ROUND)
        aged, _ = trial.time(f"grep -r, after {rounds * FILES_PER_ROUND:,} replacements", volume,
                             loads.grep)
    trial.record("Aged / fresh", aged / fresh, "x")
