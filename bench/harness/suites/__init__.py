"""The suites. docs/benchmarking.md gives the method of each."""

from collections.abc import Callable
from dataclasses import dataclass

from ..drives import DRIVES, MEMORY, Drive
from ..filesystems import EPSFS, Filesystem
from ..trial import Trial
from . import (aging, ceph, importing, latency, library, mail, mechanisms, micro, replication,
               scale, snapshots, source, steady, tree, zones)


@dataclass(frozen=True)
class Suite:
    summary: str
    measure: Callable[[Trial], None]
    drive: str | None = "local"  # Unless others are asked for. With None, it uses no drive.
    packages: tuple[str, ...] = ()  # Groups of scripts/packages.
    variants: tuple[Filesystem, ...] = ()  # Of epsfs, to compare instead of the filesystems.
    own_drives: tuple[Drive, ...] = ()  # It uses these, whatever is asked for.
    only_if_named: bool = False

    def trials(self, drives: list[str] | None,
               filesystems: list[Filesystem]) -> list[tuple[Drive, Filesystem]]:
        if self.variants:
            filesystems = list(self.variants) if EPSFS in filesystems else []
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
    "zones": Suite("renames and grep at each zone size", zones.measure, "hdd", ("linux",),
                   zones.VARIANTS),
    "mechanisms": Suite("late binding, zones and rangecast, each turned off", mechanisms.measure,
                        packages=("linux",), variants=mechanisms.VARIANTS),
    "tree": Suite("the store alone, in memory", tree.measure, None, variants=(EPSFS,)),
    "import": Suite("import, export and mkfs --from, without mounting", importing.measure,
                    packages=("linux", "source")),
    "library": Suite("small files through libepsfs, against system calls", library.measure),
    "snapshots": Suite("taking one, and writing beside a thousand", snapshots.measure,
                       packages=("linux",), variants=(EPSFS,)),
    "replication": Suite("send and receive, against rsync", replication.measure, "cloud",
                         ("linux", "source")),
    "ceph": Suite("volumes on a scratch Ceph cluster; only if it is named", ceph.measure,
                  own_drives=ceph.POOLS, only_if_named=True),
}
