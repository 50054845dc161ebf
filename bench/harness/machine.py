"""Describes what a run was made on."""

import os
import platform
import re
import shutil
from pathlib import Path

from .processes import run
from .units import GIB


def describe(scratch: Path) -> dict[str, str]:
    """Figures are set side by side only if all of this is the same."""
    processors = Path("/proc/cpuinfo").read_text()
    model = re.search(r"^model name\s*: (.*)", processors, re.MULTILINE)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    holder = run("findmnt", "--noheadings", "--output=FSTYPE,SOURCE", "--target", scratch).split()
    return {
        "processor": model[1] if model else platform.machine(),
        "cores": str(len(os.sched_getaffinity(0))),
        "virtual": "yes" if re.search(r"\bhypervisor\b", processors) else "no",
        "memory": f"{memory / GIB:.0f} GiB",
        "kernel": platform.release(),
        "system": platform.freedesktop_os_release()["PRETTY_NAME"],
        "scratch": " on ".join(holder[-2:]),
    }


def versions(programs: Path, tarball: Path) -> dict[str, str]:
    found = {"epsfs": run(programs / "epsfs", "--version").strip(), "tarball": tarball.name}
    if shutil.which("git"):  # The commit of the checkout that holds the programs, if one does.
        commit = run("git", "-C", programs, "describe", "--always", "--dirty", codes=(0, 128))
        found["commit"] = commit.strip()
    return found
