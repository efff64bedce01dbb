"""Which tests run. It stands here, not in tests/, because doctests are collected outside it."""


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="also run the tests marked full")


def pytest_ignore_collect(collection_path):
    """Looking for doctests imports a module, and some register options or patch the library."""
    if collection_path.suffix != ".py" or collection_path.name.startswith("test_"):
        return None
    has_doctest = b">>> " in collection_path.read_bytes()
    return None if has_doctest else True


def pytest_collection_modifyitems(config, items):
    # Not `-m "not full"` in addopts, which a user's own -m would replace.
    if config.getoption("--full"):
        return
    config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("full")])
    items[:] = [item for item in items if not item.get_closest_marker("full")]
