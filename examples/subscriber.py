"""Print each window of a running daemon, with nothing but pyzmq.

    python subscriber.py [ENDPOINT [COUNT]]

This script only notices missed windows. `harmonicd.client.Subscriber` also fetches them.
"""

import itertools
import json
import sys

import zmq

endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:6147"
turns = range(int(sys.argv[2])) if len(sys.argv) > 2 else itertools.count()


def text(value):
    return "unknown" if value is None else f"{value:.3f}"


with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.connect(endpoint)
    socket.subscribe("window")
    expected = None
    for _ in turns:
        topic, body = socket.recv_multipart()
        window = json.loads(body)
        if expected not in (None, (window["run"], window["seq"])):
            print("windows were missed, or the daemon restarted", file=sys.stderr)
        expected = (window["run"], window["seq"] + 1)

        parts = [f"window {window['seq']}", f"{text(window['frequency_hz'])} Hz"]
        for name, channel in window["channels"].items():
            rms, thd = text(channel["rms"]), text(channel["thd_percent"])
            parts.append(f"{name} {rms} {channel['unit']} THD {thd} %")
        # A flagged window is not a valid measurement: never pass its numbers on without the flags.
        parts += [f"FLAGGED {flag}" for flag in window["flags"]]
        print(", ".join(parts), flush=True)
