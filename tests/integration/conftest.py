import pytest
import s3fs

from tests.object_store import Minio, use_s3_at


@pytest.fixture
def minio(tmp_path, monkeypatch):
    """A running server with the bucket `books`. Its `fs` is a client."""
    server = Minio(tmp_path / "minio")
    use_s3_at(server.port, monkeypatch)
    s3fs.S3FileSystem.clear_instance_cache()
    try:
        server.start()
        server.fs = s3fs.S3FileSystem(use_listings_cache=False)
        server.fs.mkdir("books")
        yield server
    finally:
        server.kill()
        s3fs.S3FileSystem.clear_instance_cache()
