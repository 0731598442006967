"""Bytes to text. A code page leaves no mark in a file, so only a plainly Western one is assumed."""

import codecs
import re
from contextlib import suppress

from rfq_research.calibration.findings import Findings
from rfq_research.calibration.options import Source
from rfq_solver.errors import InputError
from rfq_solver.files.text import decode_text

_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp949")
_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜŒ"
# What other code pages look like when read as cp1252: long runs of accents, signs inside
# words, and characters that Western text has no use for.
_NOT_WESTERN = re.compile(
    rf"[{_LETTERS}]{{3}}|[^\x00-\x7f{_LETTERS}€£¥§°µ¼½¾®™–—‘’“”…\xa0]"
    rf"|[£¥¼½¾][a-z{_LETTERS}]|[a-z{_LETTERS}][£¥¼½¾]"
)


def decode(data: bytes, source: Source, findings: Findings) -> str:
    name = source.path.name
    if data.startswith(_MARKS) or b"\0" in data[:4]:
        try:
            return decode_text(data)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{name}: byte {error.start} is not {error.encoding}, as the rest is. "
                "The file is damaged or cut short: export it again"
            ) from None
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        first_bad_byte = error.start
    if source.encoding:
        return _decode_as_told(data, name, source.encoding)

    line = data.count(b"\n", 0, first_bad_byte) + 1
    cell = _cell_at(data, first_bad_byte)
    with suppress(UnicodeDecodeError):
        text = data.decode("cp1252")
        if data.decode("utf-8", "ignore").isascii() and not _NOT_WESTERN.search(text):
            findings.warnings.append(
                f"{name} is not UTF-8 and was read as Windows-1252: line {line} has "
                f"{cell.decode('cp1252')!r}. If that is wrong, pass --encoding."
            )
            return text
    readings = [f"{page} ({cell.decode(page)!r})" for page in _CODE_PAGES if _fits(cell, page)]
    raise InputError(
        f"{name}, line {line}: the text is not UTF-8, and the file does not say its encoding. "
        f"Save it as UTF-8, or pass --encoding with its code page: {', '.join(readings)}"
    )


def _decode_as_told(data: bytes, name: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"--encoding: {encoding!r} is unknown. Try one like cp1252") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: the text is not {encoding}. Pass another --encoding"
        ) from None


def _cell_at(data: bytes, position: int) -> bytes:
    before = re.split(rb"[,;\t\r\n]", data[max(position - 30, 0) : position])[-1]
    return before + re.split(rb"[,;\t\r\n]", data[position : position + 60])[0]


def _fits(cell: bytes, encoding: str) -> bool:
    return "\ufffd" not in cell.decode(encoding, "replace")
