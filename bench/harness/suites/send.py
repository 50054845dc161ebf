"""A full send through the daemon of a mounted volume, against one that opens the volume itself."""

from pathlib import Path

from .. import loads
from ..trial import Trial
from ..units import GIB, size_text


def measure(trial: Trial) -> None:
    size = trial.size(2 * GIB)

    def send(source: Path) -> float:
        return loads.timed("bash", "-o", "pipefail", "-c", '"$0" send "$1" all | cat >/dev/null',
                           trial.rig.programs.epsfs / "epsfs", source)

    with trial.volume() as volume:
        with volume.mounted(full_speed=True) as mount:
            loads.write_file(mount.root, size)
            trial.epsfs("snapshot", "create", mount.root, "all")
        with volume.attached() as device:
            unmounted = send(device.path)
        trial.record(f"Send {size_text(size)} from an image", unmounted, "s")
        mounted, _ = trial.time(f"Send {size_text(size)} from a mount", volume, send)
    trial.record("Send, mount / image", mounted / unmounted, "x")
