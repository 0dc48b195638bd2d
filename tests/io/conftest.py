import pytest

import survgen as sg


@pytest.fixture
def path(tmp_path):
    """With no suffix, since the content tells the kind."""
    return tmp_path / "data"


@pytest.fixture
def read(path):
    def reader(content, *columns, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sg.read_data(path, *columns, **options)

    return reader
