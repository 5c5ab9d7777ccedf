"""One writer for a store, on a disk or an object store alike, and no lock that outlives its owner.

A writer leaves a file under its process's name and then looks for others, so of two that start together at
least one sees the other. On its own machine a dead owner is known at once. Elsewhere it is known by its
silence: a live one rewrites its file every few seconds. No clocks are compared.

The lock only keeps writers from wasting each other's work. The numbered records keep a store whole.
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


def taken_over(store: Folder) -> StoreError:
    return StoreError(f"another writer took over {store} while this one stalled: let it finish")


class Lock:
    def __init__(self, folder: Folder, store: Folder) -> None:
        self._folder, self._store = folder, store
        self.name = f"{process_name()}-{uuid.uuid4().hex[:8]}"
        self.took_over = False
        """Whether the writer before this one died or fell silent."""
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)

    def __enter__(self) -> "Lock":
        self._beat(self._folder)
        self._heart.start()
        try:
            for rival in self._folder.names():
                if rival != self.name and not rival.endswith(PARTIAL):
                    self._take_over_from(rival)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        try:
            self._folder.remove_files([self.name])
        except ChunkcpmError:  # The fault that ended the work says more, and finished work is not undone.
            _left_behind.add(self.name)

    def confirm(self) -> None:
        if self._read(self.name) is None:
            raise taken_over(self._store)

    def _take_over_from(self, rival: str) -> None:
        """Remove another writer's file once it is known to be dead or silent, or else refuse."""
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

    def _beat(self, folder: Folder) -> None:
        owner = {"host": socket.gethostname(), "process": os.getpid(), "beat": time.time()}
        folder.write(self.name, json.dumps(owner).encode())

    def _keep_beating(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(ChunkcpmError):  # The writer itself meets the same fault, and reports it.
                self._beat(self._folder.guarded_by(self.confirm))
