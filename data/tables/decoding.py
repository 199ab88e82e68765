"""A file's bytes as text, in the encoding that it marks, is given or most likely has."""

from __future__ import annotations

import codecs
import re

from ...dsl.diagnostics import CbmError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN = ["cp1252", "cp1250"]
_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874"]
_EAST_ASIAN = ["cp932", "gb18030", "cp949", "cp950"]


def decode(source: str, content: bytes, encoding: str | None, notes: list[str]) -> str:
    named = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if named is None and head.count(0) > len(head) / 4:
        named = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(named or "utf-8")
    except LookupError as error:
        raise CbmError(f"--encoding takes a name such as cp1252, not {encoding!r}") from error
    except UnicodeError as error:
        if named:
            raise CbmError(
                f"{source} is not {named} text ({error}). Name its encoding with --encoding"
            ) from error
        text = _decode_legacy(content, notes)
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 10:
        raise CbmError(f"{source} is not text. Give a CSV, TSV or xlsx file")
    return text


def _decode_legacy(content: bytes, notes: list[str]) -> str:
    text = content.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    broken = len(stray.findall(text))
    if len(re.findall(r"[^\x00-\x7f]", text)) >= 2 * broken:
        notes.append("The file is UTF-8 with some stray bytes, which are read as cp1252.")
        return stray.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), text)
    guess = _legacy_encoding(content)
    text = content.decode(guess, "replace")
    word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    shown = f", which gives `{word[0]}`" if word else ""
    notes.append(
        f"The file is not UTF-8, and is read as {guess}{shown} (--encoding names another)."
    )
    return text


def _legacy_encoding(content: bytes) -> str:
    # A table of numbers gives a detector little to go on. Accents that stand alone among ASCII
    # letters are nearly always Western; whole words of high bytes are another script.
    words = re.findall(rb"[^\x00-\x1f,;]*[\x80-\xff]{3}[^\x00-\x1f,;]*", content[:1_000_000])
    if not words:
        return "cp1252"
    from charset_normalizer import from_bytes

    # Taken a byte at a time, East Asian text has capitals and signs in the middle of its words.
    runs = re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", content[:1_000_000])
    pages = _LATIN + _ALPHABETS + _EAST_ASIAN
    if all(_is_word(run.decode("cp1251", "replace")) for run in set(runs)):
        mixed = sum(bool(re.search(rb"[A-Za-z]", run)) for run in runs)
        pages = _LATIN if 2 * mixed >= len(runs) else _ALPHABETS
    best = from_bytes(b" ".join(dict.fromkeys(words)), cp_isolation=pages).best()
    return best.encoding if best else pages[0]


def _is_word(text: str) -> bool:
    return text.isalpha() and (text[1:] + "a").islower()
