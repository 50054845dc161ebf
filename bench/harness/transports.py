"""The two ways in which the kernel passes requests to a FUSE daemon."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from .processes import Failure, cleanups

DEV_FUSE = "/dev/fuse"
IO_URING = "io_uring"
TRANSPORTS = (DEV_FUSE, IO_URING)
SWITCH = Path("/sys/module/fuse/parameters/enable_uring")


@contextlib.contextmanager
def offered(transport: str, switch: Path = SWITCH) -> Iterator[None]:
    """A mount that is made meanwhile gets the transport, and keeps it afterwards.

    The kernel's switch is for the whole machine, so it is put back as it was.
    """
    wanted = "Y" if transport == IO_URING else "N"
    with cleanups() as undo:
        if not switch.exists():
            if transport == IO_URING:
                raise Failure("this kernel has no FUSE over io_uring")
        elif (before := switch.read_text().strip()) != wanted:
            undo.callback(switch.write_text, before)
            switch.write_text(wanted)
        yield
