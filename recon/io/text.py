"""Text that people write by hand or export from spreadsheets: decoded here, and nowhere else."""

import codecs
import re
from pathlib import Path
from typing import Any

from recon.errors import InputError, warn
from recon.options.held import held

_LARGEST = 64_000_000
_MARKS = (  # UTF-32 first, since its little-endian mark starts like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_STRING_OR_ODD_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[\u00a0\u2000-\u200b\u202f\u3000]""")
_TOML_HINTS = (
    ("[“”‘’„]", "use straight quotation marks"),
    ("−", "write a minus sign as a hyphen"),
    (r'"[^"]*\\', "write paths with / or between single quotation marks"),
    (r"=\s*[-+]?\d+,\d", "write decimals with a point"),
    (r"=\s*[-+]?\.\d", "write a 0 before the decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[-+]?[\d.]+\s*[a-df-zµμÅ]", 'put a value with a unit in quotation marks, as in "4 mm"'),
    (r"=\s*(?!true|false)[^\W\d]", "put text in quotation marks"),
)


def read_text(path: Path) -> str:
    """The file's text with `\\n` line ends. Not being UTF-8, 16 or 32, it is Windows-1252, with a warning."""
    try:
        with open(path, "rb") as file:
            content = file.read(_LARGEST + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}", path) from error
    if len(content) > _LARGEST:
        raise InputError("is too large to be a text file of settings; check the name", path)
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or b"\0" in content:
            raise InputError("is cut short or is not text; save it as UTF-8", path) from error
        warn(f"{path} is not UTF-8 and is read as Windows-1252; save it as UTF-8 if letters come out wrong")
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("is not text; save it as UTF-8", path)
    return re.sub("\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables. A syntax error quotes its line and, for the usual slips, says how to mend it."""
    if isinstance(table := held(path), dict):
        return _as_toml(table)
    import tomllib

    text = _without_pasting_marks(read_text(path))
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise InputError("is not valid TOML: it is nested too deeply", path) from error
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}{_advice(text, str(error))}", path) from error


def _without_pasting_marks(text: str) -> str:
    """What a web page or a chat adds to TOML: a fence around it, and odd spaces outside its strings."""
    text = re.sub(r"\A(\s*)```\w*(\n.*\n)```\s*\Z", r"\1\2", text, flags=re.DOTALL)
    return _STRING_OR_ODD_SPACE.sub(lambda match: match[1] or " ", text)


def _as_toml(value: Any) -> Any:
    """A copy of a table in memory, with its paths as text."""
    if isinstance(value, dict):
        return {key: _as_toml(one) for key, one in value.items()}
    return str(value) if isinstance(value, Path) else value


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if content[:2].count(0) == 1:  # UTF-16 without a mark, starting with an ASCII letter
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8"


def _advice(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()[:120]
    hints = (f"; {hint}" for pattern, hint in _TOML_HINTS if re.search(pattern, line))
    return f" in `{line}`{next(hints, '')}" if line else ""
