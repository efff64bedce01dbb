import pytest

from brp_ryu.formats.topology import Choices, read_topology


@pytest.fixture
def read(tmp_path):
    """Reads text as a topology file of that name. Further keywords are the user's choices."""

    def read(name, text, default_capacity=None, mininet=False, **choices):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_topology(path, default_capacity, mininet, choices=Choices(**choices))

    return read
