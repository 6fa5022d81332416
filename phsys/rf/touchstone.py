"""Handing Touchstone files to scikit-rf's reader in the form that it reads right."""

from __future__ import annotations

import codecs
import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ModelError, PhsysWarning
from ..files import AnyPath, as_path, one_line
from .network import scikit_rf

#: Larger files are refused: the reader needs many times their size in memory.
MAX_BYTES = 500 * 2**20

_SUFFIX = re.compile(r"\.([syzgh]\d+p|ts)", re.IGNORECASE)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: The words of the option line, each with its default first.
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))


def is_touchstone(path: Path) -> bool:
    """Return whether a file's suffix is that of a Touchstone file."""
    return bool(_SUFFIX.fullmatch(path.suffix))


def read_touchstone(path: AnyPath) -> Any:
    """Read a Touchstone file of version 1 or 2, in any common encoding, without unpickling it.

    ``skrf.Network(path)`` first tries to unpickle a file, which runs any code in it. This does not.
    It also scales the Y, G and H data of version 1 as the standard says, and refuses a file that is
    truncated or out of order.

    Parameters
    ----------
    path : str or path-like
        The file, ending in ``.s1p``, ``.s2p`` and so on, or ``.ts``.

    Returns
    -------
    skrf.Network
        The S-parameters, at increasing frequencies.
    """
    skrf, path = scikit_rf(), as_path(path)
    if not is_touchstone(path):
        raise ModelError(f"a Touchstone file must end in .s1p, .s2p and so on, or .ts, not {path.suffix!r}")
    if path.stat().st_size > MAX_BYTES:
        raise ModelError(f"the file is over the limit of {MAX_BYTES >> 20} MiB; export fewer frequencies")
    text = _decode(path.read_bytes())
    second = bool(re.search(r"^[ \t]*\[version\]\s*2", text, re.MULTILINE | re.IGNORECASE))
    text, normalized = _canonical(text, second)
    stream = io.StringIO(text)
    stream.name = f"network{path.suffix}"
    network = skrf.Network(name=path.stem)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the order of frequencies is checked below
            network.read_touchstone(stream)
            if normalized != "s":
                network.s = getattr(skrf.network, f"{normalized}2s")(network.s, 1)
    except Exception as error:  # the reader raises anything on a damaged file
        raise ModelError(f"{_diagnosis(error, text)}; export the file again") from None
    _check_complete(network, text, second)
    if np.all(np.diff(network.f) > 0):
        return network
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return network[np.unique(network.f, return_index=True)[1].tolist()]  # segments may share their ends


def _decode(raw: bytes) -> str:
    """Return the text. Only comments can be other than ASCII, so a wrong code page does no harm."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:200].count(0) > len(raw[:200]) // 3:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        latin = encoding == "utf-8-sig"
        text = raw.removeprefix(codecs.BOM_UTF8).decode("latin-1" if latin else encoding, "replace")
    return re.sub(r"\r\n?", "\n", text).replace("\ufeff", "").replace("\N{MINUS SIGN}", "-").rstrip("\x1a\0")


def _canonical(text: str, second: bool) -> tuple[str, str]:
    """Return the text with a complete option line, and the kind of data that remain to be converted to S.

    The standard lets options come in any order, and scikit-rf does not. It also multiplies all
    normalized data of version 1 by the reference resistance, which is right for Z alone.
    """
    line = re.search(r"^[ \t]*#([^!\n]*)", text, re.MULTILINE)
    if line is None:
        raise ModelError("the file has no option line such as '# GHz S RI R 50'; it is no Touchstone file")
    words = re.sub(r"\br\s*=?\s*(?=[\d(.])", "r ", line[1].lower()).split()
    unit, kind, form = (next((word for word in words if word in known), known[0]) for known in _OPTIONS)
    rest = [word for word in words if word not in (unit, kind, form, "r")]
    if not all(re.fullmatch(r"\(?[\d.][\d.e+\-j]*\)?", word) for word in rest):
        raise ModelError(
            f"the option line {line[0].strip()!r} is not valid; it should read like '# GHz S RI R 50'"
        )
    options = f"# {unit} {kind if second else 's'} {form} r {' '.join(rest or ['50'])} "
    text = text[: line.start()] + options + text[line.end() :]
    # A triangle of a two-port has no order, and scikit-rf reads it right only in this one.
    triangle = r"^[ \t]*\[matrix format\]\s*(upper|lower).*"
    if re.search(triangle, text, re.MULTILINE | re.IGNORECASE):
        text = re.sub(r"(?im)^[ \t]*\[two-port data order\].*", "", text)
        text = re.sub(f"(?im){triangle}", r"\g<0>\n[Two-Port Data Order] 12_21", text)
    return text, "s" if second else kind


def _rows(text: str) -> list[tuple[int, list[str]]]:
    """Return the number and the words of each line of data."""
    lines = enumerate((line.partition("!")[0].split() for line in text.split("\n")), 1)
    return [(number, words) for number, words in lines if words and words[0][0] not in "#["]


def _diagnosis(error: Exception, text: str) -> str:
    for number, words in _rows(text):
        for word in words:
            try:
                float(word)
            except ValueError:
                return (
                    f"line {number} has {word[:30]!r} where a number belongs: the file is truncated, or "
                    "does not use decimal points, spaces between numbers and '!' before comments"
                )
    return (
        f"the file is truncated or empty, or its suffix gives the wrong number of ports ({one_line(error)})"
    )


def _check_complete(network: Any, text: str, second: bool) -> None:
    """Refuse what the reader would pass over in silence."""
    rows, count, entries = [words for _, words in _rows(text)], len(network.f), network.nports**2
    promised = re.search(r"(?im)^[ \t]*\[number of frequencies\]\s*(\d+)", text)
    problem = None
    if not count:
        problem = "the file has no data"
    elif promised and int(promised[1]) != count:
        problem = f"the file is truncated: it announces {promised[1]} frequencies and has {count}"
    elif not (np.isfinite(network.s).all() and np.isfinite(network.f).all()):
        problem = "the data have a NaN or infinite entry"
    elif network.f.min() < 0 or np.any(np.diff(network.f) < 0) or (network.noisy and len(rows[-1]) != 5):
        problem = "the frequencies do not increase, or the suffix gives the wrong number of ports"
    elif not second and not network.noisy:
        starts = sum(len(words) % 2 for words in rows)  # only a line that begins with a frequency is odd
        if sum(map(len, rows)) != count * (2 * entries + 1) or (starts != count and len(rows[0]) > 1):
            problem = "the file is truncated, or its suffix gives the wrong number of ports"
    if problem:
        raise ModelError(f"{problem}; export the file again")
    unfinished = text[-1].isdigit() or text[-1] == "."
    if unfinished and len(rows) > 10 and len(rows[-1][-1]) < min(len(words[-1]) for words in rows[:-1]):
        warnings.warn("the file ends in a short number and may be truncated", PhsysWarning, stacklevel=3)
