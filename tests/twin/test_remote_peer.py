"""A remote controller for the tests, on a bare socket. Its first argument says how it behaves at first or in period 2.

Its second argument is a folder. There it writes its process ids and what it receives, and `hung` while it hangs.
"""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

MODEL = {"public": True, "params": ["format", "scenario", "seed"], "attrs": ["observation", "action"]}


def framed(body):
    return len(body).to_bytes(4, "big") + body


def message(*parts):
    return framed(json.dumps(parts).encode())


class Peer:
    def __init__(self, behaviour, folder):
        self.behaviour, self.folder = behaviour, folder
        self.period = None
        self.note("pids", os.getpid())

    def note(self, name, line):
        with (self.folder / name).open("a") as file:
            print(line, file=file)

    def hang(self):
        """Until the test takes the file away."""
        (self.folder / "hung").touch()
        while (self.folder / "hung").exists():
            time.sleep(0.01)

    def receive(self):
        header = self.stream.read(4)
        if not header:
            sys.exit()
        text = self.stream.read(int.from_bytes(header, "big")).decode()
        self.note("received", text)
        return json.loads(text)

    def serve(self, address):
        self.misbehave("start", None)
        host, port = address.split(":")
        self.socket = socket.create_connection((host, int(port)))
        self.stream = self.socket.makefile("rb")
        while True:
            _, number, (method, arguments, _) = self.receive()
            if method == "stop":
                return self.misbehave("stop", None)
            self.period = arguments[0] if method == "step" else self.period
            self.answer = {
                "init": {"models": {"Controller": MODEL}},
                "create": [{"eid": "it", "type": "Controller"}],
                "get_data": {"it": {"action": {"load_share": {"2": (self.period or 0) / 10}}}},
            }.get(method)
            self.reply = None
            if self.period in (None, 2):
                self.misbehave(method, number)
            self.socket.sendall(message(1, number, self.answer) if self.reply is None else self.reply)

    def misbehave(self, moment, number):
        """The behaviour is "MOMENT: PYTHON"."""
        when, _, code = self.behaviour.partition(": ")
        if when == moment:
            exec(code, globals(), {"peer": self, "number": number})

    def start_helper(self):
        self.note("pids", subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"]).pid)


if __name__ == "__main__":
    Peer(sys.argv[1], Path(sys.argv[2])).serve(sys.argv[3])
