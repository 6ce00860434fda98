"""One end of a TCP transfer of a known megabyte: transfer.py send|receive ADDRESS."""

import random
import socket
import sys
import time

PORT = 5201
PATIENCE = 20
DATA = random.Random(1).randbytes(2**20)


def receive(address: str) -> None:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with socket.create_server((address, PORT), family=family) as server:
        server.settimeout(PATIENCE)
        connection, _ = server.accept()
        connection.settimeout(PATIENCE)
        if connection.makefile("rb").read() != DATA:
            sys.exit("the data arrived damaged")


def send(address: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            with socket.create_connection((address, PORT), PATIENCE) as connection:
                connection.sendall(DATA)
                return
        except ConnectionRefusedError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


if __name__ == "__main__":
    {"send": send, "receive": receive}[sys.argv[1]](sys.argv[2])
