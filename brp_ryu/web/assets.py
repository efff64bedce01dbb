"""The page's files: our own, and D3 from the package that ships it."""

from functools import cache
from importlib import metadata
from pathlib import Path

# Trusted Types make the browser refuse to parse any string as HTML, so names stay text.
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)

_STATIC = Path(__file__).with_name("static")
_D3_PACKAGE, _D3_FILE = "XStatic-D3", "xstatic/pkg/d3/data/d3.js"
# Not the mimetypes module: it follows the system's tables, and browsers refuse a mistyped module.
_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


def find(path: str) -> tuple[str, bytes] | None:
    """Content type and bytes for a URL path."""
    file = _files().get(path)
    return (_TYPES[file.suffix], file.read_bytes()) if file and file.is_file() else None


@cache
def _files() -> dict[str, Path | None]:
    """A fixed table, so no part of a request ever becomes a file name."""
    ours = {f"/static/{file.name}": file for file in _STATIC.iterdir() if file.suffix in _TYPES}
    return {"/": ours.pop("/static/index.html"), "/lib/d3.js": _d3(), **ours}


def _d3() -> Path | None:
    try:
        return Path(str(metadata.distribution(_D3_PACKAGE).locate_file(_D3_FILE)))
    except metadata.PackageNotFoundError:
        return None
