"""Block devices over an image: as fast as the disk that holds it, or a simulated slower drive."""

import contextlib
import os
from dataclasses import dataclass
from pathlib import Path

from .processes import Failure, Process, run, wait_until


@dataclass(frozen=True)
class Drive:
    name: str
    description: str
    simulated: bool = True
    rotational: bool = False

    @property
    def label(self) -> str:
        return f"{self.name} ({'simulated ' if self.simulated else ''}{self.description})"


LOCAL = Drive("local", "loop device on this machine's disk", simulated=False)
MEMORY = Drive("memory", "no drive", simulated=False)
DRIVES = {drive.name: drive for drive in (
    LOCAL,
    Drive("cloud", "network volume, 3,000 IOPS"),
    Drive("distant", "network volume, 8 ms away"),
    Drive("hdd", "hard disk, 7200 rpm", rotational=True),
)}


def is_mounted(path: Path) -> bool:
    """Asks the mount table, since a stat could hang."""
    escaped = os.fsencode(path)
    for special in b"\\ \t\n":
        escaped = escaped.replace(bytes([special]), b"\\%03o" % special)
    return b" " + escaped + b" " in Path("/proc/self/mounts").read_bytes()


def unmount(path: Path, seconds: float = 600) -> None:
    """Waits out whatever still uses the mount. If that fails, detaches it and says so."""
    def unmounted() -> bool:
        if is_mounted(path):
            with contextlib.ExitStack() as undo:
                Process(undo, "umount", "--no-canonicalize", path).finish(seconds, codes=(0, 32))
        return not is_mounted(path)

    try:
        wait_until(unmounted, f"{path} to be unmounted", 60)
    except Failure:
        if is_mounted(path):
            run("umount", "--no-canonicalize", "--lazy", "--force", path)
        raise


class LoopDevice:
    """Lasts until `undo` unwinds. A new one has nothing in the page cache."""

    def __init__(self, undo: contextlib.ExitStack, drive: Drive, image: Path, simulator: Path):
        self._file = image
        if drive.simulated:
            self._file = image.with_suffix(".simulated")
            self._file.touch()
            undo.callback(self._file.unlink)
            server = Process(undo, simulator, drive.name, image, self._file)
            undo.callback(unmount, self._file)
            server.wait_until(lambda: is_mounted(self._file), "the simulated drive was mounted")
        self.path = Path(run("losetup", "--find", "--show", "--direct-io=on", "--sector-size=4096",
                             self._file).strip())
        self._sysfs = Path("/sys/block", self.path.name)
        undo.callback(self._detach)
        if (self._sysfs / "loop/dio").read_text().strip() != "1":
            raise Failure(f"{image.parent} allows no direct I/O: choose another --scratch")
        self._set(undo, "scheduler", "mq-deadline" if drive.rotational else "none")
        self._set(undo, "rotational", str(int(drive.rotational)))
        self._set(undo, "read_ahead_kb", "2048")

    def traffic(self) -> tuple[int, int]:
        """Counters of the bytes read and written."""
        fields = (self._sysfs / "stat").read_text().split()
        return int(fields[2]) * 512, int(fields[6]) * 512

    def _set(self, undo: contextlib.ExitStack, name: str, value: str) -> None:
        """A queue's settings would outlive the device, so they are put back."""
        setting = self._sysfs / "queue" / name
        chosen = setting.read_text().split("[")[-1].split("]")[0]
        setting.write_text(value)
        undo.callback(setting.write_text, chosen)

    def _detach(self) -> None:
        def detached() -> bool:
            try:
                return (self._sysfs / "loop/backing_file").read_text() != f"{self._file}\n"
            except OSError:
                return True

        run("losetup", "--detach", self.path)
        wait_until(detached, f"{self.path} to be detached")
