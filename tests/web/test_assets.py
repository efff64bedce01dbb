import posixpath
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from brp_ryu.web import assets

STATIC = Path(assets.__file__).with_name("static")


def referenced_paths():
    """Every URL path that the page names, following the imports of its modules."""
    found, waiting = set(), ["/"]
    while waiting:
        path = waiting.pop()
        found.add(path)
        asset = assets.find(path)
        assert asset, f"{path} is named by the page but not served"
        if not path.startswith("/lib/"):
            names = re.findall(r'(?:\ssrc=|\shref=|\} from )"([^"]+)"', asset[1].decode())
            folder = posixpath.dirname(path)
            waiting += {posixpath.normpath(posixpath.join(folder, n)) for n in names} - found
    return found


def test_the_page_names_exactly_the_files_that_are_shipped():
    shipped = {f"/static/{file.name}" for file in STATIC.iterdir()} - {"/static/index.html"}
    assert referenced_paths() == {"/", "/lib/d3.js", *shipped}


@pytest.mark.parametrize(
    ("path", "kind"),
    [
        ("/", "text/html; charset=utf-8"),
        ("/static/main.js", "text/javascript; charset=utf-8"),
        ("/static/page.css", "text/css; charset=utf-8"),
        ("/static/icon.svg", "image/svg+xml"),
        # D3's source has Greek variable names, so it needs the charset.
        ("/lib/d3.js", "text/javascript; charset=utf-8"),
    ],
)
def test_content_types(path, kind):
    assert assets.find(path)[0] == kind


@pytest.mark.parametrize(
    "path",
    ["", "/static", "/static/", "/static/none.js", "/static/../assets.py", "/static/main.js\0"],
)
def test_nothing_else_is_served(path):
    assert assets.find(path) is None


def test_d3_is_found_without_importing_its_package():
    program = (
        "import sys; from brp_ryu.web import assets; "
        "assert b'd3.layout.force' in assets.find('/lib/d3.js')[1]; "
        "print([name for name in sys.modules if name.startswith('xstatic')])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"


def test_the_page_is_still_served_without_d3(monkeypatch):
    def missing(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "distribution", missing)
    monkeypatch.setattr(assets, "_files", assets._files.__wrapped__)
    assert assets.find("/lib/d3.js") is None
    assert assets.find("/")


def test_the_policy_allows_no_other_origin_and_no_inline_code():
    directives = {name: rest for name, *rest in map(str.split, assets.POLICY.split(";"))}
    assert directives.pop("require-trusted-types-for") == ["'script'"]
    assert directives["default-src"] == ["'none'"]
    assert {source for sources in directives.values() for source in sources} == {"'self'", "'none'"}
