"""One line on why work failed, for the terminal and for a batch's table."""

from recon.errors import InputError


def describe_failure(error: Exception) -> str:
    """The cause in the user's terms. An error that nobody foresaw keeps its class name."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        return f"out of memory{detail}; close other programs, or use a machine with more"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, UnicodeEncodeError):
        return f"{error.object[:200]!r} cannot be written in {error.encoding}; rename it, or set PYTHONUTF8=1"
    return f"{type(error).__name__}: {error}"
