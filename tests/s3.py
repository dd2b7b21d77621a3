"""An S3 server on loopback, and the environment that points every client at it."""

import logging
import os
import threading
from typing import NamedTuple

import pytest


class Request(NamedTuple):
    method: str
    path: str
    key: str | None
    """The access key that signed it."""
    sent: int
    """The bytes of the answer."""


class Traffic:
    """Stands before the server, and lists the requests that it has answered."""

    requests = []  # noqa: RUF012

    def __init__(self, server):
        self._server = server

    def __call__(self, environment, respond):
        content = b"".join(self._server(environment, respond))
        key = environment.get("HTTP_AUTHORIZATION", "").partition("Credential=")[2].partition("/")[0]
        Traffic.requests.append(
            Request(environment["REQUEST_METHOD"], environment["PATH_INFO"], key or None, len(content))
        )
        return [content]


class Faults:
    """Stands before the server. `choose` takes a request's method and path, and gives an S3 error code or None."""

    choose = None

    def __init__(self, server):
        self._server = server

    def __call__(self, environment, respond):
        method, path = environment["REQUEST_METHOD"], environment["PATH_INFO"]
        if not (code := Faults.choose and Faults.choose(method, path)):
            return self._server(environment, respond)
        environment["wsgi.input"].read(int(environment.get("CONTENT_LENGTH") or 0))
        respond("403 Forbidden" if code == "AccessDenied" else "400 Bad Request", [("Content-Type", "application/xml")])
        return [f"<Error><Code>{code}</Code><Message>The request failed.</Message></Error>".encode()]


@pytest.fixture(scope="session")
def s3_endpoint():
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server(
        "127.0.0.1", 0, Traffic(Faults(DomainDispatcherApplication(create_backend_app))), threaded=True
    )
    thread = threading.Thread(target=server.serve_forever, args=[0.02])
    thread.start()
    yield f"http://127.0.0.1:{server.server_port}"
    server.shutdown()
    thread.join()
    server.server_close()


@pytest.fixture
def s3(s3_endpoint, monkeypatch, tmp_path):
    """The file system of a server that has one empty bucket, named `bucket`."""
    import s3fs
    from moto.s3.models import s3_backends

    settings = {
        "AWS_ENDPOINT_URL": s3_endpoint,
        "AWS_ENDPOINT_URL_S3": s3_endpoint,
        "AWS_ACCESS_KEY_ID": "made-up",
        "AWS_SECRET_ACCESS_KEY": "made-up",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
        "BOTO_CONFIG": str(tmp_path / "none"),
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    for name in [name for name in os.environ if name.startswith("AWS_") and name not in settings]:
        monkeypatch.delenv(name)
    system = s3fs.S3FileSystem(endpoint_url=s3_endpoint, use_listings_cache=False)
    system.mkdir("bucket")
    Traffic.requests.clear()
    yield system
    s3_backends.reset()
