"""The page's files."""

POLICY = "default-src 'self'"


def find(path: str) -> tuple[str, bytes] | None:
    """Content type and bytes for a URL path."""
    return None
