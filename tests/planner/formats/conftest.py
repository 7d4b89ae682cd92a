import pytest

from whichlink.planner import read_network


@pytest.fixture
def read(tmp_path):
    """Reads each text, or bytes, as a file whose name says nothing of its format."""

    def read(*contents, **options):
        paths = [tmp_path / f"file{number}" for number in range(1, len(contents) + 1)]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_network(*paths, **options)

    return read
