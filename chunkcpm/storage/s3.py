"""Folders on S3: conditional puts, checked bulk removal, and attempts that end when the server is silent.

s3fs and botocore each repeat requests, one within the other. Both are told not to, so that `faults` alone
decides how long a request may last.
"""

import asyncio
import io
import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from chunkcpm.storage import faults
from chunkcpm.storage.remote import ObjectFolder

_KEYS_IN_A_REMOVAL = 1000
_SECONDS_FOR_A_SERVER_THAT_IS_DOWN = 2.0
# s3fs uploads in parts from twice this size, which is S3's limit for a single put.
_PART_BYTES = 5 * 2**29

# Those that have answered that they know no conditional put.
_unconditional_servers: set[str] = set()


class S3Folder(ObjectFolder):
    @property
    def removes_in_bulk(self) -> bool:
        return True

    def _put(self, filesystem: Any, path: str, content: bytes, exclusive: bool) -> None:
        if exclusive and self.server not in _unconditional_servers:
            try:
                return filesystem.upload(path, content, mode="create")
            except OSError as error:
                if _http_status(error) == 412:  # s3fs knows only Amazon's wording of this.
                    raise FileExistsError(path) from error
                if _http_status(error) != 501:
                    raise
            _unconditional_servers.add(self.server)
        if exclusive and filesystem.isfile(path):
            raise FileExistsError(path)
        filesystem.upload(path, content)

    def _remove_paths(self, filesystem: Any, paths: list[str]) -> None:
        if len(paths) > 1:
            paths = [
                path
                for start in range(0, len(paths), _KEYS_IN_A_REMOVAL)
                for path in filesystem.remove_in_bulk(paths[start : start + _KEYS_IN_A_REMOVAL])
            ]
        # Alone, a key that was left fails with an error that says whether to try again.
        for path in paths:
            filesystem.rm_file(path)

    def _resolve(self, name: str, **options: Any) -> tuple[Any, str]:
        import fsspec.config

        own = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
        config = {"read_timeout": faults.SILENCE_SECONDS} | own | {"retries": {"total_max_attempts": 1}}
        # With more concurrency each read first asks for the size. Tasks run side by side anyway.
        filesystem, path = super()._resolve(name, config_kwargs=config, max_concurrency=1)
        filesystem.retries = 1
        return _SingleAttempts(filesystem, config["read_timeout"], faults.is_down(self)), path


class _SingleAttempts:
    """An s3fs file system, each of whose calls ends when the server falls silent."""

    def __init__(self, filesystem: Any, silence_seconds: float, is_down: bool) -> None:
        self._filesystem, self._silence_seconds = filesystem, silence_seconds
        self._timeout = _SECONDS_FOR_A_SERVER_THAT_IS_DOWN if is_down else None

    def __getattr__(self, name: str) -> Callable[..., Any]:
        # fsspec documents each method's coroutine under its name with an underscore.
        return partial(self._call, getattr(self._filesystem, f"_{name}"))

    def upload(self, path: str, content: bytes, **options: Any) -> None:
        """Put an object. botocore's own limit on silence begins only once all of it has been sent."""

        async def put_while_it_flows() -> None:
            body = _WatchedBody(content)
            put = asyncio.ensure_future(self._filesystem._pipe_file(path, body, _PART_BYTES, **options))
            try:
                while not put.done():
                    if (left := body.last_read + self._silence_seconds - time.monotonic()) <= 0:
                        raise TimeoutError
                    await asyncio.wait([put], timeout=left)
                put.result()
            finally:
                put.cancel()

        self._call(put_while_it_flows)

    def remove_in_bulk(self, paths: list[str]) -> list[str]:
        """Remove objects of one bucket, and return those that the server kept. s3fs would not say."""
        bucket = paths[0].partition("/")[0]
        objects = [{"Key": path.partition("/")[2]} for path in paths]
        answer = self.call_s3("delete_objects", Bucket=bucket, Delete={"Objects": objects, "Quiet": True})
        return [f"{bucket}/{error['Key']}" for error in answer.get("Errors", ())]

    def _call(self, request: Callable[..., Awaitable[Any]], *arguments: Any, **options: Any) -> Any:
        from fsspec.asyn import sync

        try:
            return sync(self._filesystem.loop, request, *arguments, timeout=self._timeout, **options)
        except TimeoutError as error:
            raise TimeoutError("the server does not answer") from error


class _WatchedBody(io.BytesIO):
    """An upload's bytes, which are read as fast as the server takes them."""

    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        self._size, self.last_read = len(content), time.monotonic()

    def __len__(self) -> int:
        return self._size

    def read(self, size: int | None = -1) -> bytes:
        self.last_read = time.monotonic()
        return super().read(size)


def _http_status(error: OSError) -> int | None:
    """Return the status of the answer from which s3fs made this error."""
    response = getattr(error.__cause__, "response", None) or {}
    return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
