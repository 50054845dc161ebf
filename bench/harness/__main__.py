"""Measures epsfs beside the kernel's filesystems, on volumes of its own. Needs root."""

import argparse
import datetime
import itertools
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Collection
from pathlib import Path

from . import machine, results, table
from .drives import DRIVES, LOCAL
from .filesystems import EPSFS, FILESYSTEMS, Filesystem
from .processes import Failure, interrupts
from .sources import DEBIAN_TARBALL, Sources
from .suites import SUITES
from .transports import DEV_FUSE, IO_URING, TRANSPORTS
from .trial import Rig, Trial
from .units import MIB
from .volumes import Programs

BENCH = Path(__file__).resolve().parents[1]
BUILD = Path(os.environ.get("EPSFS_BUILD_DIR", BENCH.parent / "build")).resolve()
EXAMPLES = """
examples:
  bench/run --scale 0.05                   a short try of everything
  bench/run steady aging --fs epsfs,ext4
  bench/run parallel --transports /dev/fuse,io_uring
  bench/run --report --png --plots /tmp    the tables and plots of earlier runs"""


def _names(known: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        for name in text.split(","):
            if name not in known:
                raise argparse.ArgumentTypeError(f"'{name}' is none of {', '.join(known)}")
        return text.split(",")
    return parse


def _path(text: str) -> Path:
    return Path(text).resolve()


def parse_arguments() -> argparse.Namespace:
    suites = "\n".join(f"  {name:12}{suite.summary}" for name, suite in SUITES.items())
    parser = argparse.ArgumentParser(
        prog="bench/run", description=__doc__, epilog=f"suites:\n{suites}\n{EXAMPLES}",
        formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("suites", nargs="*", metavar="SUITE", type=_names(SUITES), help="all, if none is named")
    add("--fs", metavar="LIST", type=_names(FILESYSTEMS),
        help=f"some of {','.join(FILESYSTEMS)} (those that are installed)")
    add("--drives", metavar="LIST", type=_names(DRIVES),
        help="some of local, and the simulated cloud, distant and hdd (each suite's own)")
    add("--transports", metavar="LIST", type=_names(TRANSPORTS), default=[DEV_FUSE],
        help=f"how requests reach epsfs: some of {','.join(TRANSPORTS)} ({DEV_FUSE})")
    add("--scale", metavar="X", type=float, default=1.0, help="multiplies sizes and counts (1)")
    add("--repeat", metavar="N", type=int, default=1, help="shows the median of N trials (1)")
    add("--bin", metavar="DIR", type=_path, help="measures another build's epsfs programs")
    add("--tarball", metavar="FILE", type=_path, default=DEBIAN_TARBALL,
        help="the source tree, as .tar or .tar.xz (Debian's linux-source-6.1)")
    add("--scratch", metavar="DIR", type=_path, default="/var/tmp",
        help="a folder on the disk to measure on (/var/tmp)")
    add("--results", metavar="FILE", type=_path, default=BUILD / "bench/results.json",
        help="the JSON file to add to (build/bench/results.json)")
    add("--plots", metavar="DIR", type=_path, help="where plots go (plots, beside the results)")
    add("--png", action="store_true", help="draws PNG as well as SVG")
    add("--report", action="store_true", help="measures nothing, and needs no root")
    arguments = parser.parse_intermixed_args()
    if not (0 < arguments.scale < math.inf and arguments.repeat > 0):
        parser.error("--scale and --repeat must be more than 0")
    arguments.suites = list(itertools.chain(*arguments.suites)) or [
        name for name, suite in SUITES.items() if arguments.report or not suite.only_if_named]
    arguments.plots = arguments.plots or arguments.results.parent / "plots"
    return arguments


def prepare(groups: list[str], targets: list[str]) -> None:
    command = [str(BENCH / "prepare"), " ".join(groups), *targets]
    if subprocess.run(command, stdout=sys.stderr, check=False).returncode != 0:
        raise Failure("cannot install or build what is needed")


def prepare_to_measure(arguments: argparse.Namespace) -> None:
    if os.geteuid() != 0:
        raise Failure("only root can make loop devices and mount them")
    if not arguments.scratch.is_dir():
        raise Failure(f"{arguments.scratch} is not a folder")
    if arguments.bin and not (arguments.bin / "mount.epsfs").exists():
        raise Failure(f"{arguments.bin} holds no mount.epsfs")
    suites = [SUITES[name] for name in arguments.suites]
    groups = {"build", "bench", "plots"}.union(*(suite.packages for suite in suites))
    if arguments.tarball != DEBIAN_TARBALL:
        groups.discard("linux")
        if not arguments.tarball.is_file():
            raise Failure(f"{arguments.tarball} is not a file")
    prepare(sorted(groups), ["bench-programs"] + ["epsfs"] * (not arguments.bin))


def choose_filesystems(names: list[str] | None) -> list[Filesystem]:
    installed = [each for each in map(FILESYSTEMS.__getitem__, names or FILESYSTEMS)
                 if each.installed()]
    if missing := sorted(set(names or FILESYSTEMS) - {each.name for each in installed}):
        problem = f"no mkfs or no kernel support for {', '.join(missing)}"
        if names:
            raise Failure(problem)
        print(f"Left out: {problem}", file=sys.stderr)
    return installed


def require_io_uring(rig: Rig) -> None:
    """A daemon that cannot use io_uring falls back on /dev/fuse, which would mislabel figures."""
    trial = Trial(rig, "", EPSFS.over(IO_URING), LOCAL)
    with trial.volume(size=64 * MIB) as volume, volume.mounted() as mount:
        if IO_URING not in trial.epsfs("info", mount.root).split():
            raise Failure("the daemon does not serve FUSE over io_uring here")


def measure(arguments: argparse.Namespace, runs: list[results.Run]) -> list[str]:
    """Adds a run, and saves it after each trial. Returns the trials that failed."""
    filesystems = choose_filesystems(arguments.fs)
    programs = Programs(arguments.bin or BUILD / "bin", BUILD / "bench")
    sources = Sources(arguments.tarball, BUILD / "bench/cache")
    now = datetime.datetime.now(datetime.timezone.utc).isoformat(timespec="seconds")
    runs.append(results.Run(now, machine.describe(arguments.scratch),
                            machine.versions(programs.epsfs, arguments.tarball), arguments.scale))
    failed = []
    for _ in range(arguments.repeat):
        rig = Rig(programs, sources, arguments.scratch, arguments.scale)
        if IO_URING in arguments.transports:
            require_io_uring(rig)
        for name in arguments.suites:
            suite = SUITES[name]
            for drive, filesystem in suite.trials(arguments.drives, filesystems,
                                                  arguments.transports):
                title = f"{name}: {filesystem.name} on {drive.label}"
                print(title, file=sys.stderr)
                trial = Trial(rig, name, filesystem, drive)
                start = time.monotonic()
                try:
                    suite.measure(trial)
                except (Failure, OSError) as failure:
                    print(f"  failed: {failure}", file=sys.stderr)
                    failed.append(title)
                    continue
                print(f"  (took {time.monotonic() - start:.0f} s)", file=sys.stderr)
                runs[-1].outcomes.append(trial.outcome)
                results.save(arguments.results, runs)
    return failed


def report(arguments: argparse.Namespace, runs: list[results.Run]) -> None:
    from . import plots  # Only now is matplotlib sure to be installed.

    comparisons = [each for each in results.compare(runs) if each.suite in arguments.suites
                   and (arguments.report or each.scale == arguments.scale)]
    if not comparisons:
        raise Failure(f"{arguments.results} holds no figures of those suites")
    print("; ".join(f"{name}: {value}" for name, value in runs[-1].machine.items()))
    for comparison in comparisons:
        print(f"\n{table.render(comparison)}", end="")
        plots.draw(comparison, arguments.plots, ["svg"] + ["png"] * arguments.png)
    print(f"Results are in {arguments.results}, and plots in {arguments.plots}", file=sys.stderr)


def main() -> int:
    arguments = parse_arguments()
    interrupts.catch()
    os.umask(0o022)
    try:
        runs = results.load(arguments.results)
        failed = []
        if arguments.report:
            prepare(["plots"], [])
        else:
            prepare_to_measure(arguments)
            failed = measure(arguments, runs)
        if arguments.report or runs[-1].outcomes:
            report(arguments, runs)
        if failed:
            raise Failure("these failed:\n  " + "\n  ".join(failed))
    except (Failure, OSError) as failure:
        print(f"bench/run: {failure}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("bench/run: stopped; the trials that had ended are saved", file=sys.stderr)
        return 130
    return 0


sys.exit(main())
