"""A folder or a bucket's prefix: list its files, and fetch some of them."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from beatlake.analysis.errors import BeatlakeError, RecordError
from beatlake.storage import remote
from beatlake.storage.records import Skipped, SourceFile

_SMALL_BYTES = 8 * 2**20
_DOWNLOADS = ThreadPoolExecutor(12)


@dataclass(frozen=True)
class Source:
    """The root that the paths of a cohort's files start from."""

    root: str
    anonymous: bool = False

    @property
    def is_remote(self) -> bool:
        return remote.is_remote(self.root)

    def url(self, path: str) -> str:
        """Give the full path or URL of a file from its path inside the source."""
        return f"{self.root.rstrip('/')}/{path}"

    def read(self, path: str, limit: int | None = None) -> bytes:
        """Read a small file, or the first `limit` bytes of any."""
        url = self.url(path)
        if self.is_remote:
            store = remote.filesystem(url, self.anonymous)
            span = {} if limit is None else {"start": 0, "end": limit}
            return remote.patiently(url, lambda: store.cat_file(url, **span))
        try:
            with Path(url).open("rb") as file:
                return file.read(limit)
        except OSError as error:
            raise BeatlakeError(f"{url}: cannot be read ({error.strerror}). Check the path and its rights.") from None

    @contextmanager
    def fetched(self, files: Sequence[SourceFile]) -> Iterator[Path]:
        """Give a local folder that holds the files under their paths. Downloads are removed when the block ends."""
        if not self.is_remote:
            yield Path(self.root)
            return
        with tempfile.TemporaryDirectory(prefix="beatlake-") as scratch:
            downloads = [_DOWNLOADS.submit(self._download, Path(scratch), file) for file in files]
            wait(downloads)  # all of them, so that none writes into a folder that is being removed
            for download in downloads:
                download.result()
            yield Path(scratch)

    def look_again(self, files: Sequence[SourceFile]) -> tuple["Source", tuple[SourceFile, ...]]:
        """Give the source with the access that works now, and the files with their present sizes and versions."""
        if self.is_remote:
            entries, anonymous = remote.signed_or_anonymous(
                self.url(files[0].path), lambda store: [store.info(self.url(file.path)) for file in files]
            )
            now = [(entry["size"], remote.version_of(entry)) for entry in entries]
        else:
            try:
                now, anonymous = [_size_and_version(Path(self.url(file.path)).stat()) for file in files], False
            except OSError as error:
                raise BeatlakeError(f"{error.filename}: cannot be reached ({error.strerror}).") from None
        return Source(self.root, anonymous), tuple(
            SourceFile(f.path, *seen) for f, seen in zip(files, now, strict=True)
        )

    def _download(self, folder: Path, file: SourceFile) -> None:
        url, target = self.url(file.path), place_in(folder, file.path)
        store = remote.filesystem(url, self.anonymous)

        def attempt() -> None:
            if file.size <= _SMALL_BYTES:  # a third cheaper than streaming
                target.write_bytes(store.cat_file(url))
            else:
                store.get_file(url, str(target))
            size = target.stat().st_size
            if size != file.size and size != store.size(url):  # it may have been replaced since the listing
                raise ConnectionError(f"got {size} of {file.size} bytes")

        remote.patiently(url, attempt)


@dataclass(frozen=True)
class Listing:
    """The files of a source in order of path, and the entries that could not be listed as files."""

    source: Source
    files: list[SourceFile]
    skipped: list[Skipped]


def place_in(folder: Path, path: str) -> Path:
    """Make room for a file in a scratch folder. An object's key may hold anything, so it is checked."""
    if path.startswith("/") or ".." in PurePosixPath(path).parts:
        raise RecordError(f"{path}: the name leads out of the source. Rename the object.")
    (folder / path).parent.mkdir(parents=True, exist_ok=True)
    return folder / path


def is_folder(location: str) -> bool:
    """Tell whether a path or URL is a folder, a bucket or a prefix, and not a single file."""
    if not remote.is_remote(location):
        return Path(location).is_dir()
    if "/" not in location.partition("://")[2]:
        return True
    return remote.signed_or_anonymous(location, lambda store: store.info(location))[0]["type"] == "directory"


def list_files(root: str, deep: bool = True) -> Listing:
    """List the files under `root` in order, and those in its subfolders too if `deep`.

    A listing that fails anywhere raises an error, since a partial one would make records look removed.
    """
    if remote.is_remote(root):
        files, anonymous = remote.signed_or_anonymous(root, partial(_list_objects, root, deep))
        return Listing(Source(root, anonymous), sorted(files), [])
    listing = Listing(Source(root), [], [])
    try:
        _walk(root, "", deep, (root,), listing)
    except FileNotFoundError:
        raise BeatlakeError(f"{root}: no such folder or file. Check the path.") from None
    except OSError as error:
        raise BeatlakeError(f"{error.filename}: cannot be listed ({error.strerror}). Check its rights.") from None
    listing.files.sort()
    return listing


def _list_objects(root: str, deep: bool, store: Any) -> list[SourceFile]:
    prefix = store._strip_protocol(root).rstrip("/") + "/"
    entries = store.find(root, detail=True).values() if deep else store.ls(root, detail=True)
    return [
        SourceFile(entry["name"].removeprefix(prefix), entry["size"] or 0, remote.version_of(entry))
        for entry in entries
        if entry["type"] == "file" and entry["name"].startswith(prefix) and not entry["name"].endswith("/")
    ]


def _walk(folder: str, prefix: str, deep: bool, ancestors: tuple[str, ...], listing: Listing) -> None:
    """Add a folder's entries to `listing`, with `prefix` before their names.

    Links are followed, as DataLad and symlinked cohorts need, unless they lead to one of the folder's `ancestors`.
    """
    with os.scandir(folder) as scan:
        entries = list(scan)
    for entry in entries:
        path = prefix + entry.name
        if not path.isascii() and (shown := path.encode(errors="replace").decode()) != path:
            listing.skipped.append(Skipped(shown, "its name is not valid UTF-8; rename it"))
        elif entry.is_file():
            listing.files.append(SourceFile(path, *_size_and_version(entry.stat())))
        elif not entry.is_dir():
            listing.skipped.append(Skipped(path, "a broken link, or not a regular file"))
        elif entry.name.startswith(".") or entry.name == "lost+found":
            listing.skipped.append(Skipped(f"{path}/", "hidden folder"))
        elif entry.name.endswith((".staged", ".draft")) and Path(entry.path).with_suffix(".lock").exists():
            listing.skipped.append(Skipped(f"{path}/", "a warehouse's working folder"))
        elif (real := os.path.realpath(entry.path)) in ancestors:
            listing.skipped.append(Skipped(f"{path}/", "a link to a folder that holds it"))
        elif deep:
            _walk(entry.path, f"{path}/", deep, (*ancestors, real), listing)


def _size_and_version(status: os.stat_result) -> tuple[int, str]:
    return status.st_size, str(status.st_mtime_ns)
