"""The suites. docs/benchmarking.md gives the method of each."""

from collections.abc import Callable
from dataclasses import dataclass

from ..drives import DRIVES, MEMORY, Drive
from ..filesystems import EPSFS, Filesystem
from ..trial import Trial
from . import (aging, ceph, concurrency, database, edits, history, importing, latency, library,
               mail, mechanisms, memory, micro, parallel, pinning, replication, scale, send,
               snapshots, source, steady, tree, waits, zones)


@dataclass(frozen=True)
class Suite:
    summary: str
    measure: Callable[[Trial], None]
    drive: str | None = "local"  # Unless others are asked for. With None, it uses no drive.
    packages: tuple[str, ...] = ()  # Groups of scripts/packages.
    variants: tuple[Filesystem, ...] = ()  # Of epsfs, to compare instead of the filesystems.
    own_drives: tuple[Drive, ...] = ()  # It uses these, whatever is asked for.
    only_if_named: bool = False
    uses_fuse: bool = True  # If not, epsfs runs once, whatever transports are asked for.

    def trials(self, drives: list[str] | None, filesystems: list[Filesystem],
               transports: list[str]) -> list[tuple[Drive, Filesystem]]:
        if self.variants:
            filesystems = list(self.variants) if EPSFS in filesystems else []
        if self.uses_fuse:
            ours = [each.over(transport) for each in filesystems if each.is_epsfs
                    for transport in transports]
            filesystems = ours + [each for each in filesystems if not each.is_epsfs]
        if self.drive is None:
            return [(MEMORY, each) for each in filesystems]
        chosen = self.own_drives or [DRIVES[name] for name in drives or [self.drive]]
        return [(drive, each) for drive in chosen for each in filesystems]


SUITES = {
    "steady": Suite("random writes far past the cache and the log", steady.measure),
    "aging": Suite("grep before and after many replacements", aging.measure, "hdd", ("linux",)),
    "scale": Suite("the cost of an operation at ten times the size", scale.measure),
    "latency": Suite("stalls, a reader beside writers, and an idle mount", latency.measure),
    "micro": Suite("one large file, and renames and unlinks by size", micro.measure),
    "source": Suite("tar, find, grep, rsync, diff, git and rm on the Linux tree", source.measure,
                    packages=("linux", "source")),
    "mail": Suite("Dovecot on Maildir", mail.measure, packages=("mail",)),
    "parallel": Suite("sixteen processes: small files, reads and mail", parallel.measure),
    "concurrency": Suite("sixteen processes against one, on a slow drive", concurrency.measure,
                         "distant"),
    "waits": Suite("the longest wait of a lookup, beside heavy work", waits.measure,
                   variants=(EPSFS,)),
    "database": Suite("pages read and written at random, and transactions", database.measure),
    "edits": Suite("tiny appends, SQLite and cp -al", edits.measure, packages=("linux", "sqlite")),
    "history": Suite("a spool directory, and one of a million names", history.measure),
    "memory": Suite("the daemon's memory against cache=", memory.measure, packages=("linux",),
                    variants=memory.VARIANTS),
    "zones": Suite("renames and grep at each zone size", zones.measure, "hdd", ("linux",),
                   zones.VARIANTS),
    "mechanisms": Suite("late binding, zones and rangecast, each turned off", mechanisms.measure,
                        packages=("linux",), variants=mechanisms.VARIANTS),
    "tree": Suite("the store alone, in memory", tree.measure, None, variants=(EPSFS,),
                  uses_fuse=False),
    "import": Suite("import, export and mkfs --from, without mounting", importing.measure,
                    packages=("linux", "source"), uses_fuse=False),
    "library": Suite("small files through libepsfs, against system calls", library.measure,
                     uses_fuse=False),
    "snapshots": Suite("taking one, and writing beside a thousand", snapshots.measure,
                       packages=("linux",), variants=(EPSFS,)),
    "pinning": Suite("the space that a snapshot holds, against what changed", pinning.measure,
                     packages=("linux",), variants=(EPSFS,)),
    "send": Suite("send from a mount, against send from an image", send.measure,
                  variants=(EPSFS,)),
    "replication": Suite("send and receive, against rsync", replication.measure, "cloud",
                         ("linux", "source")),
    "ceph": Suite("volumes on a scratch Ceph cluster; only if it is named", ceph.measure,
                  own_drives=ceph.POOLS, only_if_named=True),
}
