"""Set-up that every test shares."""

import signal

import pytest

# So that a failed check in these helpers shows its values.
pytest.register_assert_rewrite("tests.live.frames", "tests.compat.loopback")


def pytest_configure():
    """A shell's `&` ignores SIGINT and SIGQUIT, and nohup SIGHUP.

    Children inherit that, and would be deaf to the signals that tests send them. They do not
    inherit a handler.
    """
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    for number in (signal.SIGHUP, signal.SIGQUIT, signal.SIGTERM):
        if signal.getsignal(number) is signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


@pytest.fixture(autouse=True, scope="session")
def _state_folder(tmp_path_factory):
    """`brp recv` marks each finished transfer there, which must not be the user's own folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield
