"""The error that commands show without a traceback."""


class BrpError(ValueError):
    """Something the user can mend. The message names the file, the place and the cause."""
