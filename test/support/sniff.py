"""Prints a line for each IP packet that comes in on an interface, until its time is up: sniff.py INTERFACE SECONDS."""

import socket
import struct
import sys
import time

ALL_PROTOCOLS = 3
listener = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ALL_PROTOCOLS))
listener.bind((sys.argv[1], 0))
listener.settimeout(0.1)
deadline = time.monotonic() + float(sys.argv[2])
while time.monotonic() < deadline:
    try:
        frame, (_, kind, direction, *_) = listener.recvfrom(2000)
    except TimeoutError:
        continue
    if direction == socket.PACKET_OUTGOING or kind not in (0x800, 0x86dd):
        continue
    protocol, payload = (frame[23], frame[34:]) if kind == 0x800 else (frame[20], frame[54:])
    first, second = struct.unpack("!HH", payload[:4])
    print({6: f"tcp {first} {second}", 17: f"udp {first} {second}"}.get(protocol, f"icmp {payload[0]}"))
