"""One writer for a store, on a disk or an object store alike, and no lock that outlives its owner.

A writer leaves a file under its process's name and then looks for others, so of two that start together at
least one sees the other. On its own machine a dead owner is known at once. Elsewhere it is known by its
silence: a live one rewrites its file every few seconds. No clocks are compared.
"""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress

from chunkcpm.errors import ChunkcpmError, StoreError
from chunkcpm.storage.folder import PARTIAL, Folder
from chunkcpm.storage.process import is_running, process_name

HEARTBEAT_SECONDS = 3.0
SILENCE_SECONDS = 30.0

# This process's own, whose files the storage would not let go.
_left_behind: set[str] = set()


class Lock:
    def __init__(self, folder: Folder, store: Folder) -> None:
        self._folder, self._store = folder, store
        self._name = f"{process_name()}-{uuid.uuid4().hex[:8]}"
        self.took_over = False
        """Whether the writer before this one died."""
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)

    def __enter__(self) -> "Lock":
        self._beat()
        self._heart.start()
        try:
            for rival in self._folder.names():
                if rival != self._name and not rival.endswith(PARTIAL):
                    self._outlive(rival)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        try:
            self._folder.remove_files([self._name])
        except ChunkcpmError:  # The fault that ended the work says more, and finished work is not undone.
            _left_behind.add(self._name)

    def confirm(self) -> None:
        if self._read(self._name) is None:
            raise StoreError(f"another writer took over {self._store} while this one stalled: let it finish")

    def _outlive(self, rival: str) -> None:
        running, first = rival not in _left_behind and is_running(rival), self._read(rival)
        latest, deadline = first, time.monotonic() + SILENCE_SECONDS
        while running is None and latest is not None and latest == first and time.monotonic() < deadline:
            time.sleep(HEARTBEAT_SECONDS / 4)
            latest = self._read(rival)
        if latest is not None and (running or latest != first):
            owner = json.loads(latest)
            raise StoreError(
                f"process {owner['process']} on {owner['host']} is writing {self._store}: "
                "wait for it, stop it, or use another store"
            )
        self._folder.remove_files([rival])
        self.took_over = True

    def _read(self, name: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return self._folder.read(name)
        return None

    def _beat(self) -> None:
        owner = {"host": socket.gethostname(), "process": os.getpid(), "beat": time.time()}
        self._folder.write(self._name, json.dumps(owner).encode())

    def _keep_beating(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(ChunkcpmError):  # The writer itself meets the same fault, and reports it.
                self.confirm()
                self._beat()
