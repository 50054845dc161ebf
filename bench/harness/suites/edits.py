"""Changes so small that the cost of each request is all that counts."""

from .. import loads
from ..trial import Trial
from ..volumes import Volume


def _sqlite(trial: Trial, volume: Volume, rows: int, synchronous: str) -> None:
    """Each row is a transaction of its own."""
    with trial.folder() as folder:
        script = folder / "script.sql"
        script.write_text(f"PRAGMA journal_mode=WAL; PRAGMA synchronous={synchronous};\n"
                          "CREATE TABLE notes (id INTEGER PRIMARY KEY, body BLOB);\n"
                          + "INSERT INTO notes (body) VALUES (randomblob(200));\n" * rows)
        trial.time(f"SQLite, {rows:,} commits, synchronous={synchronous}", volume,
                   lambda root: loads.durably(root, "sqlite3", "-bail", "-init", script,
                                              f"{synchronous}.db"))


def measure(trial: Trial) -> None:
    appends = trial.count(100_000)
    with trial.volume() as volume:
        trial.time(f"{appends:,} appends of 10 bytes", volume, lambda root: trial.load(
            "append", root / "log", count=appends, bytes=10, pause_us=0).seconds)
        _sqlite(trial, volume, trial.count(20_000), "NORMAL")
        _sqlite(trial, volume, trial.count(2_000), "FULL")
        with volume.mounted(full_speed=True) as mount:
            loads.untar(mount.root, trial.archive(1 / 4))
        trial.time("cp -al", volume,
                   lambda root: loads.durably(root, "cp", "-al", loads.TREE, "links"))
