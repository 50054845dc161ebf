"""The Linux source, whole or in part, in the forms that loads need. Each form is made once."""

import hashlib
import os
import tarfile
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path

from .processes import Failure, cleanups, run

DEBIAN_TARBALL = Path("/usr/src/linux-source-6.1.tar.xz")
# With nobody's configuration, and nothing left running in the background.
GIT = ("env", "GIT_CONFIG_GLOBAL=/dev/null", "GIT_CONFIG_NOSYSTEM=1", "git", "-c", "gc.auto=0")


def in_share(directory: str, share: float) -> bool:
    """Picks directories evenly from all over a tree, and the same ones every time."""
    return zlib.crc32(os.fsencode(directory)) < share * 2**32


class Sources:
    def __init__(self, tarball: Path, cache: Path):
        self._tarball = tarball
        self._cache = cache

    def archive(self, share: float) -> Path:
        """An uncompressed tar of that share of the directories, just read into the page cache."""
        archive = self._archive(min(share, 1))
        run("dd", f"if={archive}", "of=/dev/null", "bs=1M")
        return archive

    def tree(self, share: float) -> Path:
        """That archive, unpacked and just read into the page cache."""
        tree = self._cached(f"{min(share, 1):g}.tree", lambda path: self._unpack(share, path))
        run("sh", "-c", "find . -type f -exec cat {} + >/dev/null", cwd=tree)
        return tree

    def repository(self, share: float) -> Path:
        """A bare repository of two commits. The second adds a line to every tenth file."""
        return self._cached(f"{min(share, 1):g}.git", lambda path: self._commit(share, path))

    def _archive(self, share: float) -> Path:
        if share < 1:
            return self._cached(f"{share:g}.tar", lambda path: self._sample(share, path))
        if self._tarball.suffix == ".tar":
            return self._tarball
        return self._cached("whole.tar", self._decompress)

    def _cached(self, name: str, make: Callable[[Path], None]) -> Path:
        status = self._tarball.stat()
        identity = f"{self._tarball} {status.st_size} {status.st_mtime_ns}"
        path = self._cache / f"{hashlib.sha256(os.fsencode(identity)).hexdigest()[:8]}-{name}"
        if not path.exists():
            self._cache.mkdir(parents=True, exist_ok=True)
            with cleanups() as undo:
                draft = Path(undo.enter_context(tempfile.TemporaryDirectory(dir=self._cache)), name)
                make(draft)
                run("sync", "--file-system", draft)  # Or it would be written back during a load.
                draft.rename(path)
        return path

    def _decompress(self, path: Path) -> None:
        if self._tarball.suffix != ".xz":
            raise Failure(f"{self._tarball} is neither a .tar nor a .tar.xz")
        run("sh", "-c", 'xz --decompress --threads=0 <"$0" >"$1"', self._tarball, path)

    def _sample(self, share: float, path: Path) -> None:
        try:
            with tarfile.open(self._archive(1)) as whole, \
                    tarfile.open(path, "w", format=tarfile.GNU_FORMAT) as part:
                for member in whole:
                    if member.isfile() and in_share(os.path.dirname(member.name), share):
                        part.addfile(member, whole.extractfile(member))
                if not part.getmembers():
                    raise Failure(f"{share:g} of {self._tarball} is no file at all: raise --scale")
        except tarfile.TarError as error:
            raise Failure(f"cannot read {self._tarball}: {error}") from error

    def _unpack(self, share: float, path: Path) -> None:
        path.mkdir()
        run("tar", "--extract", "--delay-directory-restore", "--file", self.archive(share),
            cwd=path)

    def _commit(self, share: float, path: Path) -> None:
        work = path.with_name("work")
        self._unpack(share, work)
        run(*GIT, "init", "--bare", "--initial-branch=main", path)
        # Files over the threshold go straight into one pack.
        git = (*GIT, f"--git-dir={path}", "--work-tree=.", "-c", "core.bigFileThreshold=1",
               "-c", "core.compression=1", "-c", "user.name=bench", "-c", "user.email=")

        def commit(message: str) -> None:
            run(*git, "add", "--force", ".", cwd=work)
            run(*git, "commit", "--quiet", "--message", message, cwd=work)

        commit("Unpack")
        files = sorted(each for each in work.rglob("*") if each.is_file() and not each.is_symlink())
        for file in files[::10]:
            with file.open("a") as text:
                text.write("/* changed */\n")
        commit("Change")
