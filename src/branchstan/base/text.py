"""Bytes to text, however an editor or a spreadsheet saved them."""

from __future__ import annotations

import codecs
import re

from branchstan.base.errors import InputError, Place

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_OTHER_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949"]
_SAMPLE = 65_536
ENCODING_MEND = "Save it as UTF-8, or name its encoding with --encoding."


def decode(raw: bytes, source: str, encoding: str | None = None) -> str:
    """The text of a file with plain line ends. `source` names the file in errors."""
    chosen = marked_encoding(raw) or known_encoding(encoding)
    if chosen is None:
        chosen = "utf-8" if _decodes(raw, "utf-8") else guess_code_page(raw)
    try:
        text = raw.decode(chosen)
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        problem = f"The file is not {chosen} text."
        raise InputError(problem, ENCODING_MEND, Place(source, line)) from None
    if "\0" in text:
        raise InputError("The file is not text.", ENCODING_MEND, Place(source))
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def guess_warning(raw: bytes, source: str) -> str | None:
    """What to tell the user if `decode` has to guess how these bytes are encoded."""
    if marked_encoding(raw) or (line := _first_bad_line(raw)) is None:
        return None
    return (
        f"{source} is not UTF-8 (line {line}) and was read as {guess_code_page(raw)}. If accented "
        "names look wrong, save it as UTF-8."
    )


def _first_bad_line(raw: bytes) -> int | None:
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        return raw.count(b"\n", 0, error.start) + 1
    return None


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of unmarked UTF-16."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    sample = head[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 8 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def known_encoding(name: str | None) -> str | None:
    """The user's choice of encoding, refused if there is no such text encoding."""
    if name is not None:
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            mend = "Use a name such as utf-8, cp1252 or cp1250."
            raise InputError(f"Unknown encoding '{name}'.", mend) from None
    return name


def guess_code_page(raw: bytes) -> str:
    """The Windows code page of text that is not UTF-8.

    Statistical detection is unreliable on a few accented names among codes and numbers, so the
    Western page stands unless it gives whole words of accents or symbols inside words.
    """
    first = re.search(rb"[\x80-\xff]", raw)
    start = raw.rfind(b"\n", 0, first.start()) + 1 if first else 0
    lines = raw[start : start + _SAMPLE].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())
    western = "cp1252" if _decodes(raw, "cp1252") else "latin-1"
    foreign = re.search(rb"[\x80-\xff]{4}|[a-z][\xa3\xa5\xb3\xb9\xbe\xbf][a-z]", sample)
    if western == "cp1252" and not foreign:
        return western

    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_OTHER_CODE_PAGES).best()
    return best.encoding if best else western


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
