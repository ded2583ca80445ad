import pytest

from gridstore.timeseries.read import read_timeseries


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_timeseries(path, **options)

    return from_content
