"""Many processes at once, each with work of its own."""

from .. import loads
from ..trial import Trial
from ..units import GIB, KIB

PROCESSES = 16


def measure(trial: Trial) -> None:
    files, reads, messages = trial.count(250), trial.count(500), trial.count(200)
    layout = {"files": PROCESSES * files, "width": files}
    with trial.volume() as volume:
        with volume.mounted(full_speed=True) as mount:
            (mount.root / loads.TREE).mkdir()
            trial.load("create", mount.root / loads.TREE, **layout, first=0, bytes=16 * KIB,
                       threads=4)
            loads.write_file(mount.root, trial.size(2 * GIB))
        trial.time(f"Each reads {files:,} files", volume, lambda root: trial.load(
            "visit", root / loads.TREE, **layout, stride=1, shuffle=0, read=1,
            processes=PROCESSES).seconds)
        trial.time(f"Each makes {reads:,} random 4 KiB reads", volume, lambda root: trial.pages(
            root / loads.FILE, reads, 4 * KIB, read=True, processes=PROCESSES).seconds)
        trial.time(f"Each delivers {messages:,} messages", volume, lambda root: trial.load(
            "deliver", root / "mail", count=messages, processes=PROCESSES).seconds)
