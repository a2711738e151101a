import pytest

from emgjax.io.readers import read_recording


@pytest.fixture
def read(tmp_path):
    """Reads a file with this content."""

    def read(content, **options):
        path = tmp_path / "take.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(path, options)

    return read
