"""The IMAP clients of the mail suite. It is a program of its own, so that a hang can be timed out.

mail_client.py PORT PASSWORD fill MESSAGES              makes the folders, each with that many
mail_client.py PORT PASSWORD work CLIENTS OPERATIONS    prints the seconds that they took
"""

import base64
import imaplib
import random
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

ADDRESS = "127.0.0.1"
FOLDERS = [f"folder{number}" for number in range(10)]
OPERATIONS_PER_VISIT = 10


def _ok(reply: tuple[str, Any]) -> Any:
    if reply[0] != "OK":
        raise imaplib.IMAP4.error(reply)
    return reply[1]


def _connect(port: int, password: str) -> imaplib.IMAP4:
    server = imaplib.IMAP4(ADDRESS, port)
    server.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    _ok(server.login("bench", password))
    return server


def _fill(server: imaplib.IMAP4, folder: str, messages: int) -> None:
    """With one command for them all, and so one sync."""
    chance = random.Random(folder)
    _ok(server.create(folder))
    command = [b"fill APPEND " + folder.encode()]
    for number in range(messages):
        body = base64.encodebytes(chance.randbytes(chance.randrange(500, 12_000)))
        message = (b"Subject: %d\n\n%s" % (number, body)).replace(b"\n", b"\r\n")
        command.append(b" {%d+}\r\n%s" % (len(message), message))
    server.send(b"".join(command) + b"\r\n")
    while (line := server.readline()).startswith(b"*"):
        pass
    if not line.startswith(b"fill OK"):
        raise imaplib.IMAP4.error(line)


def _work(server: imaplib.IMAP4, client: int, clients: int, operations: int) -> None:
    """Half are reads, a quarter change a flag, and a quarter move a message.

    A client keeps to folders of its own, so that every run does the same.
    """
    chance = random.Random(client)
    folders = FOLDERS[client::clients]
    left = messages = 0
    for _ in range(operations):
        while not (left and messages):
            chance.shuffle(folders)
            left, messages = OPERATIONS_PER_VISIT, int(_ok(server.select(folders[0]))[0])
        left -= 1
        message, kind = str(chance.randint(1, messages)), chance.random()
        if kind < 0.5:
            _ok(server.fetch(message, "(BODY.PEEK[])"))
        elif kind < 0.75:
            flag = chance.choice((r"\Seen", r"\Answered", r"\Flagged"))
            _ok(server.store(message, "FLAGS", f"({flag})"))
        else:
            _ok(server.xatom("MOVE", message, folders[1]))
            messages -= 1


def main(port: str, password: str, verb: str, *numbers: str) -> None:
    if verb == "fill":
        with _connect(int(port), password) as server:
            for folder in FOLDERS:
                _fill(server, folder, int(numbers[0]))
        return
    clients, operations = map(int, numbers)
    servers = [_connect(int(port), password) for _ in range(clients)]
    start = time.monotonic()
    with ThreadPoolExecutor(clients) as pool:
        list(pool.map(lambda i: _work(servers[i], i, clients, operations), range(clients)))
    print(time.monotonic() - start)
    for server in servers:
        server.logout()


if __name__ == "__main__":
    main(*sys.argv[1:])
