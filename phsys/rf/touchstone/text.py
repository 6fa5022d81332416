"""From the bytes of a file to text, and from its words to numbers, as people and spreadsheets write them."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ...numerics.linalg import Array

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(e[+-]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


class Line(NamedTuple):
    """A line of data without its comment, and its number in the file."""

    number: int
    text: str


class Table(NamedTuple):
    """The numbers of some lines in one array, and how many of them each line holds."""

    lines: list[Line]
    values: Array
    counts: Array


def decode(raw: bytes) -> str:
    """Return the text. Only comments can be other than ASCII, so a wrong code page does no harm."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:200].count(0) > len(raw[:200]) // 3:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        latin = encoding == "utf-8-sig"
        text = raw.removeprefix(codecs.BOM_UTF8).decode("latin-1" if latin else encoding, "replace")
    text = _COLOUR_CODE.sub("", re.sub(r"\r\n?", "\n", text))
    return text.replace("\ufeff", "").replace("\N{MINUS SIGN}", "-").rstrip("\x1a\0")


def readings(lines: list[Line]) -> Iterator[tuple[str, Table]]:
    """Yield each way in which the lines are numbers, with what a comma means in it. Raise if none."""
    texts = [line.text.replace(";", " ").replace('"', " ") for line in lines]
    ways: dict[str, Callable[[str], list[str]]] = {"separators": _split_at_commas}
    if any("," in text for text in texts):
        ways["thousands separators"] = lambda text: [_rewritten(w, _THOUSANDS, "") for w in text.split()]
        if not any("." in text for text in texts):
            ways["decimal commas"] = lambda text: [_rewritten(w, _DECIMAL_COMMA, ".") for w in text.split()]
    found = False
    for meaning, split in ways.items():
        words = list(map(split, texts))
        with suppress(ValueError):
            values = np.array([_number(word) for row in words for word in row])
            found = True
            yield meaning, Table(lines, values, np.array([len(row) for row in words], int))
    if not found:
        raise ModelError(_first_fault(lines, texts))


def _split_at_commas(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _rewritten(word: str, pattern: re.Pattern[str], comma: str) -> str:
    word = word.rstrip(",")
    return word.replace(",", comma) if pattern.fullmatch(word) else word


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return float(word.lower().replace("d", "e"))  # Fortran's exponent


def _first_fault(lines: list[Line], texts: list[str]) -> str:
    for line, text in zip(lines, texts):
        words = _split_at_commas(text)
        for word in words:
            try:
                _number(word)
            except ValueError:
                if line is lines[-1] and word is words[-1] and re.fullmatch(r"[-+.\deE]+", word):
                    return f"the file is truncated: it ends in {word[:30]!r}; export it again"
                return (
                    f"line {line.number} has {word[:30]!r} where a number belongs; a comment begins with '!'"
                )
    return "the data are not numbers"
