"""The lines of a Touchstone file, sorted into options, keywords, comments and data."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import ModelError
from .text import Line

UNITS = {"ghz": 1e9, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "thz": 1e12}
#: The words of the option line, each kind with its default first.
_OPTIONS = (tuple(UNITS), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
#: Keywords whose values may go on over further lines.
_CONTINUED = ("reference", "mixed-mode order")
_KEYWORDS = {
    *("version", "number of ports", "two-port data order", "number of frequencies", "matrix format"),
    *("number of noise frequencies", "network data", "noise data", "end", "begin information", *_CONTINUED),
}
_NUMBERS = r"(?:\s*[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?(?!\S))"
#: Field solvers give each frequency's port impedances and propagation constants in comments.
_PORT_DATA = re.compile(rf"\s*(port impedance|gamma)\s*!?({_NUMBERS}*)\s*", re.IGNORECASE)
_MORE_PORT_DATA = re.compile(rf"{_NUMBERS}+\s*", re.IGNORECASE)


class Options(NamedTuple):
    """The option line, such as ``# GHz S RI R 50``."""

    unit: str
    parameters: str
    format: str
    #: One reference impedance for all ports, or one for each.
    reference: list[complex]


@dataclass
class Contents:
    """What a file holds. Keywords and the names of port data are in lower case."""

    options: Options | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    #: The comment lines before the option line, and those after it.
    comments: tuple[list[str], list[str]] = field(default_factory=lambda: ([], []))
    port_data: dict[str, list[list[float]]] = field(default_factory=dict)
    network: list[Line] = field(default_factory=list)
    noise: list[Line] = field(default_factory=list)

    @property
    def second_version(self) -> bool:
        """Whether the file follows version 2 of the standard, in which Y, Z, G and H are not normalized."""
        return self.keywords.get("version", "1").startswith("2")

    def count(self, keyword: str) -> int | None:
        """Return the whole number that a keyword gives, if the file has it."""
        if (value := self.keywords.get(keyword)) is None:
            return None
        if not re.fullmatch(r"\d{1,9}", value):
            raise ModelError(f"[{keyword.title()}] must be followed by a whole number, not {value[:30]!r}")
        return int(value)


def parse(text: str) -> Contents:
    """Sort the lines of a file."""
    contents, section = Contents(), ""
    block: list[float] | None = None  # the port data that a comment of numbers would go on with
    for number, line in enumerate(text.split("\n"), 1):
        code, mark, comment = line.partition("!")
        code = code.strip().strip(',;"').strip()  # spreadsheets pad short rows with separators
        if section == "begin information":
            section = "" if _keyword(code)[0] == "end information" else section
        elif not code:
            block = _comment(contents, comment, block) if mark else block
            continue
        elif code[0] == "#":
            contents.options = contents.options or _options(code)  # the standard ignores further ones
        elif code[0] == "[":
            section, value = _keyword(code)
            if section not in _KEYWORDS:
                raise ModelError(f"line {number} has {code[:40]!r}, which is no keyword of Touchstone 2")
            contents.keywords[section] = value
            if section == "end":
                break
        elif section in _CONTINUED and len(contents.keywords[section].split()) < (
            contents.count("number of ports") or 0
        ):
            contents.keywords[section] += f" {code.lower()}"
        elif contents.options is not None or re.match(r"[-+.]?\d[^a-z]*($|e[-+]?\d)", code, re.IGNORECASE):
            (contents.noise if section == "noise data" else contents.network).append(Line(number, code))
        else:  # a title or a mail header above the option line
            contents.comments[0].append(line)
        block = None
    return contents


def _keyword(code: str) -> tuple[str, str]:
    name, _, value = code.lower().partition("]")
    return " ".join(name[1:].replace("_", " ").split()), value.strip(" \t,;")


def _comment(contents: Contents, comment: str, block: list[float] | None) -> list[float] | None:
    """File a comment, and return the port data that the next one may continue."""
    if match := _PORT_DATA.fullmatch(comment):
        block = _floats(match[2])
        contents.port_data.setdefault(match[1].lower(), []).append(block)
        return block
    if block is not None and _MORE_PORT_DATA.fullmatch(comment):
        block += _floats(comment)
        return block
    contents.comments[contents.options is not None].append(comment)
    return None


def _floats(text: str) -> list[float]:
    return [float(word) for word in text.replace(",", ".").split()]


def _options(code: str) -> Options:
    """Read the option line, whose words may come in any order."""
    line = re.sub(r"ohms?\b|[;=\"\N{GREEK SMALL LETTER OMEGA}]|,(?!\d)|(?<!\d),", " ", code[1:].lower())
    words = re.sub(r"\br(?=[\d(.])", "r ", line).replace(",", ".").split()
    unit, kind, form = (next((word for word in words if word in known), known[0]) for known in _OPTIONS)
    try:
        reference = [complex(word) for word in words if word not in (unit, kind, form, "r")]
    except ValueError:
        raise ModelError(
            f"the option line {code[:60]!r} is not valid; it should read like '# GHz S RI R 50'"
        ) from None
    return Options(unit, kind, form, reference or [50])
