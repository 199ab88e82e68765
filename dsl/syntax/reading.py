"""Model files as people save them, to plain text."""

from __future__ import annotations

import codecs
import os
import re

from ..diagnostics import Source
from ..limits import MAX_CHARACTERS

# UTF-32 comes first, because one of its marks begins with one of UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_MAX_BYTES = 4 * MAX_CHARACTERS + 4
_LINE_END = re.compile("[\r\x85\u2028\u2029]")
# Western text has no such run of accented letters; other scripts have little else.
_OTHER_SCRIPT = re.compile(rb"[\x80-\x95\x98-\x9f\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_SAVE_AS_UTF8 = "save it as plain text in UTF-8"


def read_source(path: str | os.PathLike[str]) -> Source:
    """Reads UTF-8, UTF-16, UTF-32 or Windows-1252, with any kind of line end."""
    file = Source("", os.fspath(path))
    try:
        with open(path, "rb") as stream:
            data = stream.read(_MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise file.error(None, f"cannot read the file: {cause.lower()}") from None
    _check_size(file, len(data), _MAX_BYTES)
    return normalized(Source(_decode(data, file), file.name))


def normalized(source: Source) -> Source:
    """The source with `\\n` line ends and no byte-order mark. Refuses one that is too large."""
    _check_size(source, len(source.text), MAX_CHARACTERS)
    # Files that have been converted twice end their lines in `\r\r\n`.
    lines = [line.rstrip("\r") for line in source.text.removeprefix("\ufeff").split("\n")]
    return Source(_LINE_END.sub("\n", "\n".join(lines)), source.name)


def _check_size(source: Source, size: int, limit: int) -> None:
    if size > limit:
        message = f"a model can have at most {MAX_CHARACTERS:,} characters"
        raise source.error(None, message, "is this a data file rather than a model?")


def _decode(data: bytes, file: Source) -> str:
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            message = f"the file is not valid {encoding.removesuffix('-sig').upper()} text"
            raise file.error(None, message, _SAVE_AS_UTF8) from None
        if b"\0" not in data and (foreign := _OTHER_SCRIPT.search(data)):
            line = data.count(b"\n", 0, foreign.start()) + 1
            message = f"line {line} is in an encoding that the file does not name"
            raise file.error(None, message, _SAVE_AS_UTF8) from None
        if b"\0" not in data and not data.decode("utf-8", errors="ignore").isascii():
            line = data.count(b"\n", 0, error.start) + 1
            message = f"line {line} is not valid UTF-8, though other text in the file is"
            raise file.error(None, message, "type its special characters again") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text or text.startswith(("%PDF-", "{\\rtf")):
        raise file.error(None, "this is not a text file", _SAVE_AS_UTF8)
    return text


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero bytes of its mostly ASCII characters.
    even, odd = data[::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
