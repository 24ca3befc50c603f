"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from surrogate.study.errors import InputError, warn
from surrogate.study.limits import check_limit


def check_file(path: Path, limit: str | None = None) -> None:
    if not path.is_file():
        raise InputError(f"{path}: no such file. Paths in a study are relative to the study file.")
    if limit:
        check_limit(limit, path.stat().st_size, f"Is {path} the right file?")


def _lines(text: str) -> str:
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit: str) -> str:
    """Decodes UTF-8, UTF-16 and UTF-32; anything else is read as Windows-1252, with a warning."""
    check_file(path, limit)
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:200]:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is not a text file, or is cut short.") from None
        text = data.decode("utf-8", errors="replace")
        if 3 * text.count("\ufffd") <= sum(letter > "\x7f" for letter in text):  # UTF-8, but for a stray byte
            warn(f"{path} has bytes that are not UTF-8. They are shown as \ufffd.")
            return _lines(text)
        text = data.decode("cp1252", errors="replace")
        warn(f"{path} is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8.")
    return _lines(text)
