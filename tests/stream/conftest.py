import random

import pytest


@pytest.fixture
def make_file(tmp_path):
    def make(size, name="original.bin"):
        path = tmp_path / "sent" / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(random.Random(size).randbytes(size))
        return path

    return make


@pytest.fixture
def inbox(tmp_path):
    folder = tmp_path / "inbox"
    folder.mkdir()
    return folder
