"""The one way in for users' files: bytes of a bounded size, decoded as they were saved."""

from __future__ import annotations

import codecs
import os
from pathlib import Path

from anadrome._core import limits
from anadrome._core.errors import InputError, Place, closest, did_you_mean

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            content = file.read(limit + 1) if size <= limit else b""
    except FileNotFoundError:
        match = closest(path.name, (entry.name for entry in path.parent.glob("*")))
        question = did_you_mean(match and str(path.with_name(match)))
        raise InputError(f"there is no file '{path}'{question}", "check the path") from None
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"cannot read '{path}': {reason}", "name a file that you can open") from None
    limits.enforce(max(size, len(content)), limit, f"bytes in '{path}'", "split or shorten the file")
    return content


def _likely_encodings(content: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return [encoding]
    head = content[:400]
    if head.count(0) > len(head) // 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text, with every line ending as a line feed, and the encoding that it was in."""
    for candidate in [encoding] if encoding else _likely_encodings(content):
        try:
            text = content.decode(candidate)
        except LookupError:
            raise InputError(f"unknown encoding '{candidate}'", "write one such as utf-8 or cp1252") from None
        except UnicodeError:
            continue
        if "\0" not in text:
            text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
            return text.replace("\r", "\n").rstrip("\x1a"), candidate.removesuffix("-sig")
    expected = encoding or "UTF-8, UTF-16 or Windows-1252"
    raise InputError(f"this is not text in {expected}", "save it as UTF-8 text", Place(name))


def read_text(path: str | Path) -> str:
    """A user's text file, whatever its encoding and line endings."""
    return decode(read_bytes(Path(path), limits.TABLE_BYTES), str(path))[0]
