"""A filesystem on an image of its own, and what a mount of it used."""

import contextlib
import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from . import transports
from .drives import LOCAL, Drive, LoopDevice, is_mounted, unmount
from .filesystems import Filesystem
from .processes import Process, cleanups, interrupts, run
from .units import GIB, KIB

VOLUME_BYTES = 64 * GIB


@dataclass(frozen=True)
class Programs:
    epsfs: Path  # The folder of the programs that are measured.
    bench: Path  # The folder of those that measure.


@dataclass
class Mount:
    root: Path
    device: LoopDevice
    daemon: Process | None = None
    mount_seconds: float = 0
    # These are set once it is unmounted. They include the unmount, and leave out the mount.
    read_bytes: int = 0
    written_bytes: int = 0
    peak_memory_bytes: int = 0
    peak_anonymous_bytes: int = 0

    def space(self) -> tuple[int, int]:
        """The bytes that df shows as used, and as available."""
        space = os.statvfs(self.root)
        return (space.f_blocks - space.f_bavail) * space.f_frsize, space.f_bavail * space.f_frsize

    def daemon_cpu_seconds(self) -> float:
        assert self.daemon
        threads = Path(f"/proc/{self.daemon.pid}/task").iterdir()
        return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9


class Volume:
    def __init__(self, folder: Path, filesystem: Filesystem, drive: Drive, programs: Programs,
                 size: int = VOLUME_BYTES):
        """Makes a sparse image, with nothing on it yet."""
        self._image = folder / "image"
        self._root = folder / "mnt"
        self._filesystem = filesystem
        self._drive = drive
        self._programs = programs
        self._root.mkdir()
        with self._image.open("xb") as image:
            image.truncate(size)

    def mkfs_command(self, *options: object) -> list[object]:
        name = f"mkfs.{self._filesystem.type}"
        program = self._programs.epsfs / name if self._filesystem.is_epsfs else name
        return [program, *self._filesystem.mkfs_options, *options]

    def format(self) -> None:
        with self.attached(full_speed=True) as device:
            run(*self.mkfs_command(device.path))

    @contextlib.contextmanager
    def attached(self, full_speed: bool = False) -> Iterator[LoopDevice]:
        """`full_speed` leaves out a simulated drive's delays, for set-up that is not timed."""
        with cleanups() as undo:
            with interrupts.held():
                device = LoopDevice(undo, LOCAL if full_speed else self._drive, self._image,
                                    self._programs.bench / "bench-drive")
            yield device

    @contextlib.contextmanager
    def mounted(self, full_speed: bool = False) -> Iterator[Mount]:
        """Every mount starts cold, for it has a device and a daemon of its own."""
        with self.attached(full_speed) as device, cleanups() as undo:
            mount = Mount(self._root, device)
            with interrupts.held(), transports.offered(self._filesystem.transport):
                self._mount(undo, mount)
            read_before, written_before = device.traffic()
            yield mount
            with interrupts.held():
                self._unmount(mount)
            read, written = device.traffic()
            mount.read_bytes, mount.written_bytes = read - read_before, written - written_before

    def _mount(self, undo: contextlib.ExitStack, mount: Mount) -> None:
        options = ",".join(("noatime", *self._filesystem.mount_options))
        operands = ("-o", options, mount.device.path, mount.root)
        start = time.monotonic()
        if self._filesystem.is_epsfs:
            mount.daemon = Process(undo, self._programs.epsfs / "mount.epsfs", "-f", *operands)
            undo.callback(unmount, mount.root)
            mount.daemon.wait_until(lambda: is_mounted(mount.root), "the volume was mounted")
        else:
            undo.callback(unmount, mount.root)
            run("mount", "-t", self._filesystem.type, *operands)
        run("stat", mount.root)
        mount.mount_seconds = time.monotonic() - start

    @staticmethod
    def _unmount(mount: Mount) -> None:
        if mount.daemon:
            status = Path(f"/proc/{mount.daemon.pid}/status").read_text()
            sizes = {name: int(kib) * KIB for name, kib in re.findall(r"(\w+):\s*(\d+) kB", status)}
            mount.peak_memory_bytes = sizes.get("VmHWM", 0)
            mount.peak_anonymous_bytes = mount.peak_memory_bytes - sizes.get("RssFile", 0)
        unmount(mount.root)
        if mount.daemon:
            mount.daemon.finish(600)
