"""Volumes on a scratch Ceph cluster, against the kernel's filesystems and against rbd bench."""

import contextlib
import json
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path

from .. import loads, transports
from ..drives import LOCAL, Drive, LoopDevice, is_mounted, unmount
from ..processes import Failure, Process, cleanups, interrupts, run
from ..trial import Trial
from ..units import GIB, KIB, MIB, size_text

POOLS = (Drive("replicated", "Ceph on this machine, 3 copies", simulated=False),
         Drive("erasure", "Ceph on this machine, erasure-coded 2+1", simulated=False))
CLUSTER = Path(__file__).resolve().parents[3] / "scripts/ceph-cluster"
POOL, IMAGE = "replicated", "volume"  # An image's header is never in an erasure-coded pool.
VOLUME = f"rbd:{POOL}/{IMAGE}"


@contextlib.contextmanager
def _cluster(folder: Path) -> Iterator[None]:
    """Meanwhile, every program that is run finds this cluster and no other."""
    script = ("env", f"EPSFS_CEPH_DIR={folder}", CLUSTER)
    with cleanups() as undo:
        undo.callback(run, *script, "stop")
        with interrupts.held():
            run(*script, "start")
        os.environ.update(CEPH_CONF=str(folder / "ceph.conf"))
        for name in ("CEPH_ARGS", "CEPH_KEYRING"):
            os.environ.pop(name, None)
        yield


def _create(trial: Trial, image: str, size: int) -> None:
    run("rbd", "create", f"--size={size // MIB}M", f"--data-pool={trial.drive.name}",
        f"{POOL}/{image}")


def _rbd_bench(verb: str, pattern: str, piece: int, total: int) -> float:
    output = run("rbd", "bench", f"{POOL}/raw", f"--io-type={verb}", f"--io-pattern={pattern}",
                 f"--io-size={piece}", f"--io-total={total}", "--io-threads=16")
    summary = re.search(r"ops:\s*(\d+)\s+ops/sec:\s*(\S+)", output)
    if not summary:
        raise Failure(f"rbd bench printed no summary: {output[-200:]}")
    return int(summary[1]) / float(summary[2])


class _Volume:
    def __init__(self, trial: Trial, folder: Path, size: int):
        self._trial = trial
        self._filesystem = trial.filesystem
        self.mount_seconds = 0.0  # Of the last mount.
        self._root, self._images = folder / "mnt", folder / "images"
        self._root.mkdir()
        self._images.mkdir()
        _create(trial, IMAGE, size)
        with cleanups() as undo:
            run(self._program("mkfs"), *self._filesystem.mkfs_options, self._attach(undo))

    @contextlib.contextmanager
    def mounted(self) -> Iterator[Path]:
        """Every mount starts cold, but for what the OSDs have cached."""
        with cleanups() as undo:
            operands = ("-o", "noatime", self._attach(undo), self._root)
            start = time.monotonic()
            with interrupts.held(), transports.offered(self._filesystem.transport):
                if self._filesystem.is_epsfs:
                    self._serve(undo, self._root, self._program("mount"), "-f", *operands)
                    run("stat", self._root)  # By its answer, the transport has been chosen.
                else:
                    undo.callback(unmount, self._root)
                    run("mount", "-t", self._filesystem.type, *operands)
            self.mount_seconds = time.monotonic() - start
            yield self._root

    def _program(self, verb: str) -> Path:
        name = Path(f"{verb}.{self._filesystem.type}")
        return self._trial.rig.programs.epsfs / name if self._filesystem.is_epsfs else name

    def _attach(self, undo: contextlib.ExitStack) -> str:
        if self._filesystem.is_epsfs:
            return VOLUME
        with interrupts.held():
            self._serve(undo, self._images, "rbd-fuse", "-f", "-c", os.environ["CEPH_CONF"],
                        "-p", POOL, "-r", IMAGE, self._images)
            return str(LoopDevice(undo, LOCAL, self._images / IMAGE,
                                  self._trial.rig.programs.bench / "bench-drive").path)

    @staticmethod
    def _serve(undo: contextlib.ExitStack, root: Path, *command: object) -> None:
        server = Process(undo, *command)
        undo.callback(server.finish, 600)
        undo.callback(unmount, root)
        server.wait_until(lambda: is_mounted(root), f"{root} was mounted")


def _record_sizing(trial: Trial, volume: _Volume) -> None:
    """What docs/ceph.md projects from."""
    programs = trial.rig.programs
    space = json.loads(run(programs.bench / "bench-space", VOLUME))
    trial.record("Extents in the space map", space["extents"], "")
    trial.record("Memory for an extent", space["bytes_each"], "bytes")
    trial.record("Time to load one", space["seconds_each"] * 1e6, "µs")
    trial.record("Scrub", loads.timed(programs.epsfs / "epsfs", "scrub", VOLUME), "s")
    trial.record("Clean mount", volume.mount_seconds, "s")


def _compare_with_rbd_bench(trial: Trial, size: int, seconds: dict[str, float]) -> None:
    _create(trial, "raw", size)
    for name, verb in zip(seconds, ("write", "read")):
        raw = _rbd_bench(verb, "seq", 4 * MIB, size)
        trial.record(f"{name}, with rbd bench", raw, "s")
        trial.record(f"{name}, epsfs / rbd bench", seconds[name] / raw, "x")
    writes = trial.count(2_000)
    trial.record(f"{writes:,} random 4 KiB writes, with rbd bench",
                 _rbd_bench("write", "rand", 4 * KIB, writes * 4 * KIB), "s")


def measure(trial: Trial) -> None:
    size, writes = 4 * trial.size(GIB // 4), trial.count(20_000)
    with trial.folder() as folder, _cluster(folder / "cluster"):
        volume = _Volume(trial, folder, 8 * max(size, GIB))
        with volume.mounted() as root:
            seconds = {f"Write {size_text(size)}": loads.write_file(root, size)}
        with volume.mounted() as root:
            seconds["Read it"] = loads.read_file(root, size)
        with volume.mounted() as root:
            scattering = loads.at_random(root, "write", size, writes, 4 * KIB)
            synced = time.monotonic()
        seconds[f"{writes:,} random 4 KiB writes"] = scattering
        seconds["The same, and the unmount"] = scattering + time.monotonic() - synced
        with volume.mounted() as root:
            seconds["Read it after those"] = loads.read_file(root, size)
        for name, value in seconds.items():
            trial.record(name, value, "s")
        if trial.filesystem.is_epsfs:
            _record_sizing(trial, volume)
            _compare_with_rbd_bench(trial, size, seconds)
