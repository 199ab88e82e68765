"""A file's bytes as text, in the encoding that it marks, is given or most likely has."""

from __future__ import annotations

import codecs
import itertools
import re

from ...dsl.diagnostics import CbmError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874"]
# The words of each language as its code page reads them. Earlier ones win a tie.
_LATIN = (
    ("cp1252", "[a-zäöüß]+"),
    ("cp1252", "(?:[a-zéâêîôûëïüçœ]|(?<=[a-z])è(?=[a-z]{1,3}e|s$)|[àù]$)+"),
    ("cp1252", "(?:[a-záéíóúü]|ñ(?=[aeiouáéíóú]))+"),
    ("cp1252", "(?:[a-záéíóúâêôç]|[ãõ](?=[eos])|(?<=[hmç])ã)+|à"),
    ("cp1252", "[a-z]*[àèéìòù]?"),
    ("cp1252", "[a-zåäöé]+"),
    ("cp1252", "(?:[a-zåé]|[æø](?![aeiouyí]))+"),
    ("cp1254", "[a-zçğıöşüâî\u0307]+"),
    ("cp1250", "[a-ząćęłńóśźż]+"),
    ("cp1250", "[a-záčďéěíňóřšťúůýžäĺľôŕ]+"),
    ("cp1250", "[a-záéíóöőúüű]+"),
    ("cp1250", "[a-zčćđšž]+"),
    ("cp1250", "[a-zăâîşţ]+"),
    ("cp1252", "[a-záðéíóúýþæö]+"),
)
# The two bytes of the characters that each script uses most.
_EAST_ASIAN = {
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "cp950": rb"[\xa1\xa4-\xc6][\x40-\x7e\xa1-\xfe]",
}
_KOREAN_PROOF = 6  # characters: half of the Chinese ones share their bytes with Korean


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
        raise CbmError(f"{source} is not text. Give a CSV, TSV, JSON or xlsx file")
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
    """A table of numbers gives a general detector too little to go on, so its words are spelt."""
    head = content[:1_000_000]
    runs = set(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", head))
    fields = b" ".join(
        set(re.findall(rb"[^\x00-\x1f,;]*[\x80-\xff][^\x00-\x1f,;]*", head[:20_000]))
    )
    high = sum(byte > 127 for run in runs for byte in run)
    if not any(re.search(rb"[\x80-\xff]{2}|[\x81-\x83\x88-\x89].[\x81-\x98]", r) for r in runs):
        return _latin(runs)
    # Accents stand among ASCII letters; whole words of high bytes are another script.
    latin = high <= 0.55 * sum(map(len, runs))
    if not latin and all(_is_word(run.decode("cp1251", "replace")) for run in runs):
        return _detected(fields, _ALPHABETS)
    if latin and _spelt(runs, _latin(runs)) == len(runs):
        return _latin(runs)
    pairs = set(re.findall(rb"[\x81-\xfe].", fields, re.DOTALL))
    shares = {
        page: sum(bool(re.fullmatch(common, pair)) for pair in pairs) / max(len(pairs), 1)
        for page, common in _EAST_ASIAN.items()
        if "\ufffd" not in content[:200_000].decode(page, "replace")[:-1]
    }
    if shares.get("cp949") == 1 and len(pairs) >= _KOREAN_PROOF:
        return "cp949"
    if shares and max(shares.values()) >= 0.75:
        return max(shares, key=shares.__getitem__)
    return _latin(runs) if latin else _detected(fields, _ALPHABETS + list(shares))


def _latin(runs: set[bytes]) -> str:
    return max(_LATIN, key=lambda language: _matching(runs, *language))[0]


def _spelt(runs: set[bytes], page: str) -> int:
    return max(_matching(runs, *language) for language in _LATIN if language[0] == page)


def _matching(runs: set[bytes], page: str, spelling: str) -> int:
    words = (run.decode(page, "replace").lower() for run in itertools.islice(sorted(runs), 2000))
    # Signs of measure, and punctuation, prove no language.
    bare = (re.sub("[°µ±§€–—‘’“”«»®\xa0]|(?<=m)[²³]$", "", word) for word in words)
    return sum(not word or bool(re.fullmatch(spelling, word)) for word in bare)


def _detected(fields: bytes, pages: list[str]) -> str:
    from charset_normalizer import from_bytes

    best = from_bytes(fields, cp_isolation=pages).best()
    return best.encoding if best else pages[0]


def _is_word(text: str) -> bool:
    return text.isalpha() and (text[1:] + "a").islower()
