"""Run `simstudy` commands in forks of a process that has already imported the slow libraries.

usage: python fork_server.py FOLDER

It writes FOLDER/simstudy, which hands its arguments, folder, environment and streams to a fork.
"""

import atexit
import importlib
import json
import os
import signal
import socket
import sys
import threading
from pathlib import Path

LIBRARIES = ("pandas", "pyarrow.parquet", "scipy.stats", "matplotlib.figure", "hydra", "joblib")
CLIENT = """\
#!{python} -IS
import json, os, socket, sys
with socket.socket(socket.AF_UNIX) as server:
    server.connect({address!r})
    request = json.dumps([sys.argv, os.getcwd(), dict(os.environ)]).encode()
    socket.send_fds(server, [request], [0, 1, 2])
    sys.exit((server.recv(1) or [1])[0])
"""


def serve_one(client):
    request, streams, _, _ = socket.recv_fds(client, 1 << 20, 3)
    sys.argv, folder, environment = json.loads(request)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    code = importlib.import_module("simstudy.cli").main()
    # End as a process does, which stops its workers, but leave the libraries' memory alone.
    threading._shutdown()
    atexit._run_exitfuncs()
    client.send(bytes([code]))
    os._exit(code)


def serve(folder):
    for name in LIBRARIES:
        importlib.import_module(name)
    address = str(folder / "socket")
    (folder / "simstudy").write_text(CLIENT.format(python=sys.executable, address=address))
    (folder / "simstudy").chmod(0o755)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.socket(socket.AF_UNIX) as server:
        server.bind(address)
        server.listen()
        print("ready", flush=True)
        while True:
            with server.accept()[0] as client:
                if os.fork() == 0:
                    serve_one(client)


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
