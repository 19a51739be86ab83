"""Let DuckDB read a lake in a bucket, with beatlake's own client and no extension."""

from datetime import UTC, datetime
from io import RawIOBase
from typing import Any

from fsspec import AbstractFileSystem

from beatlake.storage import objects

ROOT = "lake://files"
"""What the variable `lake` is set to."""

_WHOLE_BYTES = 2 * 2**20  # a smaller file is fetched in one request


class BucketReader(AbstractFileSystem):
    """The catalogue knows each file's size, and a file never changes. So only content is asked of the server."""

    protocol = "lake"
    cachable = False

    def __init__(self, location: str, sizes: dict[str, int], anonymous: bool) -> None:
        super().__init__()
        self._location, self._sizes, self._anonymous = location, sizes, anonymous

    def glob(self, path: str, *_: Any, **__: Any) -> list[str]:
        return [path]

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        if (size := self._sizes.get(_inside(path))) is None:
            raise FileNotFoundError(path)
        return {"name": path, "size": size, "type": "file"}

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(0, UTC)

    def _open(self, path: str, *_: Any, **__: Any) -> "_File":
        return _File(f"{self._location}/{_inside(path)}", self.info(path)["size"], self._anonymous)


class _File(RawIOBase):
    def __init__(self, url: str, size: int, anonymous: bool) -> None:
        self._url, self.size, self._anonymous = url, size, anonymous
        self._position = 0
        self._whole: bytes | None = None

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def read(self, size: int | None = -1) -> bytes:
        start, end = self._position, self.size if size is None or size < 0 else min(self._position + size, self.size)
        self._position = max(start, end)
        if self.size > _WHOLE_BYTES:
            return self._fetch(start, end) if start < end else b""
        self._whole = self._whole or self._fetch(0, self.size)
        return self._whole[start:end]

    def _fetch(self, start: int, end: int) -> bytes:
        return objects.read(self._url, start, end, self._anonymous)


def _inside(path: str) -> str:
    return path.partition("files/")[2]
