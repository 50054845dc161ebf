"""How each filesystem is made and mounted."""

import dataclasses
import shutil
from pathlib import Path

from .processes import Failure, run
from .transports import DEV_FUSE


@dataclasses.dataclass(frozen=True)
class Filesystem:
    name: str  # Heads its column.
    type: str
    mkfs_options: tuple[str, ...]
    mount_options: tuple[str, ...] = ()
    transport: str = DEV_FUSE  # Only epsfs has one.

    @property
    def is_epsfs(self) -> bool:
        return self.type == "epsfs"

    def installed(self) -> bool:
        if self.is_epsfs:
            return True
        in_kernel = self.type in Path("/proc/filesystems").read_text().split()
        return bool(shutil.which(f"mkfs.{self.type}")) and (in_kernel or self._load_module())

    def variant(self, name: str, mkfs: tuple[str, ...] = (),
                mount: tuple[str, ...] = ()) -> "Filesystem":
        return dataclasses.replace(self, name=name, mkfs_options=self.mkfs_options + mkfs,
                                   mount_options=self.mount_options + mount)

    def over(self, transport: str) -> "Filesystem":
        name = self.name if transport == DEV_FUSE else f"{self.name}, {transport}"
        return dataclasses.replace(self, name=name, transport=transport)

    def _load_module(self) -> bool:
        try:
            run("modprobe", f"fs-{self.type}")
        except (Failure, OSError):
            return False
        return True


EPSFS = Filesystem("epsfs", "epsfs", ("-q", "-f"), ("allow_other",))
# The kernel's filesystems are kept from initialising or discarding in the background of a load.
FILESYSTEMS = {filesystem.name: filesystem for filesystem in (
    EPSFS,
    Filesystem("ext4", "ext4", ("-q", "-F", "-E", "lazy_itable_init=0,lazy_journal_init=0")),
    Filesystem("xfs", "xfs", ("-q", "-f")),
    Filesystem("btrfs", "btrfs", ("-q", "-f"), ("nodiscard",)),
)}
