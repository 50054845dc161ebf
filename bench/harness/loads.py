"""Loads that several suites use. Each returns its seconds, up to when its changes were durable."""

import json
import time
from pathlib import Path

from .processes import run
from .units import MIB

FILE = "file"
TREE = "tree"


def timed(*command: object, cwd: Path | None = None, codes: tuple[int, ...] = (0,)) -> float:
    """For a program that changes nothing, or makes its changes durable itself."""
    start = time.monotonic()
    run(*command, cwd=cwd, codes=codes)
    return time.monotonic() - start


def sync(root: Path) -> float:
    """Not every kernel passes syncfs on to a FUSE daemon. All pass on an fsync."""
    return timed("sync", "--file-system", root) + timed("sync", root)


def durably(root: Path, *command: object) -> float:
    return timed(*command, cwd=root) + sync(root)


def fio_command(name: str, **options: object) -> list[str]:
    """Plain buffered reads and writes of bytes that do not compress, with no hint to the kernel."""
    return ["fio", "--output-format=json", f"--name={name}", f"--filename={name}",
            "--ioengine=psync", "--fallocate=none", "--fadvise_hint=0", "--invalidate=0",
            "--refill_buffers", "--create_on_open=1", "--end_fsync=1",
            *(f"--{option}={value}" for option, value in options.items())]


def _fio(root: Path, name: str, **options: object) -> float:
    """fio's own time, which leaves out its start and includes the last fsync."""
    output = run(*fio_command(name, **options), cwd=root)
    job = json.loads(output[output.index("{"):])["jobs"][0]
    return max(int(job["read"]["runtime"]), int(job["write"]["runtime"]), 1) / 1000


def write_file(root: Path, size: int, name: str = FILE) -> float:
    return _fio(root, name, rw="write", size=size, bs=min(size, MIB))


def read_file(root: Path, size: int) -> float:
    return _fio(root, FILE, rw="read", size=size, bs=MIB)


def at_random(root: Path, verb: str, size: int, count: int, piece: int) -> float:
    """Reads or writes `count` pieces of the file. Each kind of load has places of its own."""
    return _fio(root, FILE, rw=f"rand{verb}", size=size, bs=piece, io_size=count * piece,
                norandommap=1, random_generator="tausworthe64", randrepeat=0,
                randseed=piece + len(verb))


def untar(root: Path, archive: Path) -> float:
    return durably(root, "tar", "--extract", f"--one-top-level={TREE}", "--file", archive)


def remove_tree(root: Path) -> float:
    return durably(root, "rm", "-rf", TREE)


def grep(root: Path) -> float:
    return timed("grep", "-r", "cpu_to_be64", TREE, cwd=root, codes=(0, 1))


def drop_page_cache(path: Path) -> None:
    """For that file alone, if it exists, so that its next reads reach the filesystem."""
    if path.exists():
        run("dd", f"if={path}", "iflag=nocache", "count=0")
