"""A Dovecot of this run's own, on loopback, serving a Maildir on the volume."""

import contextlib
import secrets
import socket
import sys
from collections.abc import Iterator
from pathlib import Path

from .. import loads, mail_client
from ..processes import Process, cleanups, run
from ..trial import Trial

CLIENTS = 4
CONFIGURATION = """
base_dir = {folder}/run
state_dir = {folder}/state
log_path = /dev/stderr
protocols = imap
listen = {address}
ssl = no
disable_plaintext_auth = no
mail_location = maildir:~/Maildir
mail_max_userip_connections = 100
passdb {{
  driver = static
  args = password={password}
}}
userdb {{
  driver = static
  args = uid=nobody gid=nogroup home={home}
}}
service imap-login {{
  inet_listener imap {{
    port = {port}
  }}
  inet_listener imaps {{
    port = 0
  }}
}}
"""


def _free_port() -> int:
    with socket.create_server((mail_client.ADDRESS, 0)) as listener:
        return int(listener.getsockname()[1])


@contextlib.contextmanager
def _dovecot(trial: Trial, home: Path) -> Iterator[list[object]]:
    """Gives the command of a client of that server."""
    port, password = _free_port(), secrets.token_hex(16)
    with trial.folder() as folder, cleanups() as undo:
        configuration = folder / "dovecot.conf"
        configuration.touch(0o600)
        configuration.write_text(CONFIGURATION.format(
            folder=folder, address=mail_client.ADDRESS, port=port, password=password, home=home))
        server = Process(undo, "/usr/sbin/dovecot", "-F", "-c", configuration)
        undo.callback(server.stop)
        # It writes this once it is listening.
        server.wait_until((folder / "run/master.pid").exists, "Dovecot had started")
        yield [sys.executable, "-I", mail_client.__file__, port, password]


def measure(trial: Trial) -> None:
    messages, operations = trial.count(500), trial.count(500)

    def serve(root: Path) -> float:
        with _dovecot(trial, root / "home") as client:
            seconds = float(run(*client, "work", CLIENTS, operations))
        return seconds + loads.sync(root)

    with trial.volume() as volume:
        with volume.mounted(full_speed=True) as mount:
            run("install", "--directory", "--owner=nobody", "--group=nogroup", mount.root / "home")
            with _dovecot(trial, mount.root / "home") as client:
                run(*client, "fill", messages)
        trial.time(f"{CLIENTS * operations:,} IMAP operations", volume, serve)
