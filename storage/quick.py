"""Make the many plain requests to S3 with obstore, which takes a ninth of s3fs's processor time for each.

s3fs stays the authority. obstore gets its endpoint and credentials from s3fs's client, and looks for none itself.
Whatever obstore fails at is asked again through s3fs, whose answer counts.
"""

import re
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from beatlake.storage import remote

T = TypeVar("T")

_AMAZON = re.compile(r"https://s3(\.[a-z0-9-]+)?\.amazonaws\.com")
_MOST_MISSES = 20
_CONNECTING = threading.Lock()


def either(url: str, anonymous: bool, quick: Callable[[Any, str], T], sure: Callable[[], T]) -> T:
    """Give what `quick` returns for obstore's store and the object's key or, if that fails, what `sure` returns."""
    if not remote.is_s3(url):
        return sure()
    name, _, key = url.partition("://")[2].partition("/")
    bucket = None
    with suppress(Exception):
        with _CONNECTING:
            files = remote.filesystem(url, anonymous)
            bucket = _bucket(files, files.s3, name)
            store = bucket.store()
        if store and key == key.strip("/"):  # obstore would drop those slashes, and so name another object
            answer = quick(store, key)
            bucket.misses = 0
            return answer
    answer = sure()
    if bucket:
        bucket.missed()
    return answer


class _Bucket:
    """obstore's connection to one bucket. `misses` counts the requests in a row that only s3fs could do."""

    def __init__(self, files: Any, client: Any, name: str) -> None:
        self._files, self._client, self._name = files, client, name
        self._store: Any = None
        self.misses = 0

    def store(self) -> Any:
        """Give None once the server has shown that it does not suit obstore."""
        if self._store is None and self.misses < _MOST_MISSES:
            self._store = self._connect()
        return self._store

    def missed(self) -> None:
        """Connect anew at the next request, since temporary credentials may have run out."""
        self._store, self.misses = None, self.misses + 1

    def _connect(self) -> Any:
        from fsspec.asyn import sync
        from obstore.store import S3Store

        endpoint, region = self._client.meta.endpoint_url, self._client.meta.region_name
        options: dict[str, Any] = {"skip_signature": self._files.anon}
        if not self._files.anon:
            found = sync(self._files.loop, self._files.session.get_credentials)
            keys = sync(self._files.loop, found.get_frozen_credentials)
            options |= {"access_key_id": keys.access_key, "secret_access_key": keys.secret_key}
            options |= {"session_token": keys.token} if keys.token else {}
        if _AMAZON.fullmatch(endpoint):  # obstore follows no redirect to the bucket's region
            region = self._region()
            endpoint = f"https://s3.{region}.amazonaws.com"
        return S3Store(
            self._name,
            endpoint=endpoint,
            region="us-east-1" if region in (None, "aws-global") else region,
            client_options={"allow_http": True, "timeout": "1day", "read_timeout": "60s"},
            retry_config={"max_retries": 0},
            **options,
        )

    def _region(self) -> str:
        """Amazon names a bucket's region even when it refuses to say more."""
        try:
            answer = self._files.call_s3("head_bucket", Bucket=self._name)
        except OSError as error:
            answer = getattr(error.__cause__, "response", {})
        return str(answer["ResponseMetadata"]["HTTPHeaders"]["x-amz-bucket-region"])


_bucket = cache(_Bucket)
