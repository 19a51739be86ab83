"""An S3 server on loopback, and a relay in front of it that is slow or faulty on request.

The server is moto, or SeaweedFS if `TEST_WEED` gives the path of its program, `weed`.
"""

import http.client
import json
import os
import socket
import struct
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.processes import free_ports, listens, running, until

KEY, SECRET = "test-key-id", "test-secret-0123456789"
WEED = os.environ.get("TEST_WEED")
INNER_PORTS = [
    "s3.port.grpc",
    *(f"{part}.port{end}" for part in ("master", "volume", "filer") for end in ("", ".grpc")),
]


class Bucket:
    """A bucket as its owner sees it, by a client that shares nothing with beatlake's."""

    def __init__(self, port, name):
        import boto3
        from botocore.config import Config

        self.port, self.name = port, name
        self._acl = {"ACL": "public-read"} if name == "public" and not WEED else {}
        config = Config(request_checksum_calculation="when_required", proxies={})
        session = boto3.Session(KEY, SECRET, region_name="us-east-1")
        self._client = session.client("s3", endpoint_url=f"http://127.0.0.1:{port}", config=config)

    def create(self):
        with suppress(self._client.exceptions.BucketAlreadyOwnedByYou, self._client.exceptions.BucketAlreadyExists):
            self._client.create_bucket(Bucket=self.name, **self._acl)

    def write(self, contents):
        """Put objects, given as bytes by key."""

        def put(key):
            self._client.put_object(Bucket=self.name, Key=key, Body=contents[key], **self._acl)

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(put, contents))

    def upload(self, folder):
        """Put a folder's files under the folder's name, and give their URL."""
        files = (file for file in folder.rglob("*") if file.is_file())
        self.write({file.relative_to(folder.parent).as_posix(): file.read_bytes() for file in files})
        return f"s3://{self.name}/{folder.name}"

    def download(self, key, path):
        path.write_bytes(self._client.get_object(Bucket=self.name, Key=key)["Body"].read())
        return path

    def delete(self, *keys):
        self._client.delete_objects(Bucket=self.name, Delete={"Objects": [{"Key": key} for key in keys]})

    def names(self, prefix=""):
        return [
            entry["Key"] for entry in self._client.list_objects_v2(Bucket=self.name, Prefix=prefix).get("Contents", ())
        ]

    def empty(self):
        while listed := self._client.list_objects_v2(Bucket=self.name).get("Contents"):
            self.delete(*(entry["Key"] for entry in listed))


@contextmanager
def s3_server(folder):
    """Serve the buckets `lab` and `public`, which anyone may read, and give the port. Data is kept in `folder`."""
    port, *others = free_ports(8)
    moto = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", port]
    words = _seaweedfs(folder, port, others) if WEED else moto
    with (folder / "log").open("w") as log, running(words, cwd=folder, stdout=log, stderr=subprocess.STDOUT) as server:
        until(lambda: listens(port) or server.poll() is not None)
        assert server.poll() is None, (folder / "log").read_text()
        for name in ("lab", "public"):
            Bucket(port, name).create()
        yield port
        server.kill()  # SeaweedFS takes many seconds to stop in order


def _seaweedfs(folder, port, other_ports):
    owner = {"name": "owner", "credentials": [{"accessKey": KEY, "secretKey": SECRET}], "actions": ["Admin"]}
    anyone = {"name": "anonymous", "actions": ["Read:public", "List:public"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [owner, anyone]}))
    options = dict(zip(INNER_PORTS, other_ports, strict=True)) | {
        "ip": "127.0.0.1",
        "ip.bind": "127.0.0.1",
        "dir": folder,
        "master.telemetry": "false",
        "master.peers": "none",
        "master.volumeSizeLimitMB": 256,
        "volume.max": 100,
        "s3.port": port,
        "s3.port.iceberg": 0,
        "s3.config": folder / "s3.json",
    }
    return [WEED, "server", "-s3", *(f"-{name}={value}" for name, value in options.items())]


def s3_environment(port):
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_RESPONSE_CHECKSUM_VALIDATION": "when_required",
        "AWS_REQUEST_CHECKSUM_CALCULATION": "when_required",
    }


def reach(port, monkeypatch):
    """Have beatlake use the server at this port until the test ends."""
    from beatlake.storage import remote

    for name, text in s3_environment(port).items():
        monkeypatch.setenv(name, text)
    monkeypatch.setattr(remote, "_filesystem", cache(remote._filesystem.__wrapped__))


class Relay(ThreadingHTTPServer):
    """`faults` maps a path, or "PUT " and a path, to what its next requests get.

    That is a status, "reset", "short", "unanswered" (done, and then reset), or a function to call first.
    """

    request_queue_size = 128

    def __init__(self, upstream, delay_s=0.0):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.upstream, self.delay_s, self.port = upstream, delay_s, self.server_address[1]
        self.faults, self.requests = {}, []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.socket.close()

    def handle_error(self, request, client_address):
        pass


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def setup(self):
        super().setup()
        self.upstream = http.client.HTTPConnection("127.0.0.1", self.server.upstream)

    def do_GET(self):
        self.server.requests.append((self.command, self.path))
        time.sleep(self.server.delay_s)
        sent, path = self.rfile.read(int(self.headers.get("Content-Length", 0))), self.path.partition("?")[0]
        faults = self.server.faults.get(f"{self.command} {path}") or self.server.faults.get(path)
        fault = faults.pop(0) if faults else None
        if callable(fault):
            fault()
        if fault == "unanswered":
            self._pass_on(sent).read()
        if fault in ("reset", "unanswered"):
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.close_connection = True
        elif isinstance(fault, int):
            code = {403: "AccessDenied", 404: "NoSuchKey", 503: "SlowDown"}[fault]
            body = f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()
            self._answer(fault, [("Content-Length", len(body))], body)
        else:
            response = self._pass_on(sent)
            body = response.read()
            headers = [pair for pair in response.getheaders() if pair[0] != "Transfer-Encoding"]
            headers += [("Content-Length", len(body))] * (response.getheader("Content-Length") is None)
            self._answer(response.status, headers, body[: len(body) // 2] if fault == "short" else body)
            self.close_connection = fault == "short"

    do_HEAD = do_PUT = do_POST = do_DELETE = do_GET

    def _pass_on(self, body):
        headers = {name: text for name, text in self.headers.items() if name != "Expect"}
        self.upstream.request(self.command, self.path, body or None, headers)
        return self.upstream.getresponse()

    def _answer(self, status, headers, body):
        self.send_response_only(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def log_message(self, *_):
        pass
