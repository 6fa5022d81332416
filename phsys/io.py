"""Models in ``.npz`` and ``.mat`` files. Nothing is ever unpickled."""

from __future__ import annotations

import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from . import alerts, inputs
from .errors import ModelError
from .files import AnyPath, as_path, one_line, replacing
from .models import Model, StateSpaceBR, as_model
from .models.base import CLASSES
from .models.conversion import check_mass
from .numerics.linalg import norm

FORMAT_VERSION = 1
SUFFIXES = (".npz", ".mat")

_SIGNALS = ("inputs", "outputs", "states")
_KNOWN = {*"abcdejrqfp", "dt", "ts", "name", "phsys_format", "phsys_class", *_SIGNALS}
_MAT_HEADER = 128
#: Stored matrices and stored factors must agree to this relative accuracy.
_AGREEMENT = 1e-9


def save(model: Any, path: AnyPath) -> None:
    """Write a model to a NumPy or a MATLAB file, atomically.

    The file holds plain arrays: A, B, C and D, the factors of a port-Hamiltonian model, ``dt``, the
    labels and a format version. A ``correction`` is not stored.

    Parameters
    ----------
    model : LTI
        A model of phsys, or any system that `StateSpaceBR` takes.
    path : str or path-like
        The file, ending in ``.npz`` or ``.mat``. An existing one is replaced.

    Examples
    --------
    >>> import tempfile, phsys
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     phsys.save(phsys.examples.rlc_ladder(6), f"{folder}/ladder.mat")
    ...     phsys.load(f"{folder}/ladder.mat")
    <PHSystem ladder: 6 states, 1 inputs, 1 outputs>
    """
    path = as_path(path)
    for_matlab, model = _suffix(path) == ".mat", as_model(model)
    kind = next(name for name, cls in CLASSES.items() if isinstance(model, cls))
    arrays: dict[str, Any] = {
        "phsys_format": FORMAT_VERSION
    }  # first, so that a file cut short is known to lack something
    arrays |= {name: getattr(model, name) for name in ("ABCD" if kind == "StateSpaceBR" else "ABCDJRQFP")}
    labels = model._labels()
    arrays.update({key: np.array(labels[key] or [], dtype=object if for_matlab else str) for key in _SIGNALS})
    dt = np.nan if model.dt is None else -1.0 if model.dt is True else float(model.dt)
    arrays.update(dt=dt, name=model.name, phsys_class=kind)
    with replacing(path) as scratch:
        if for_matlab:
            scipy.io.savemat(scratch, arrays, do_compression=True)
        else:
            np.savez_compressed(scratch, **arrays)


def load(path: AnyPath) -> Model:
    """Read a model from a NumPy or a MATLAB file.

    Besides the files of `save`, it takes those that others wrote: matrices named A, B, C and
    optionally D and an invertible E, in either case, dense or sparse, alone or in one struct, and a
    sampling time ``dt`` or ``Ts``.

    Parameters
    ----------
    path : str or path-like
        The file, ending in ``.npz`` or ``.mat``.

    Returns
    -------
    StateSpaceBR, PHSystem or ScatteringPH
        The class that was saved; a `StateSpaceBR` for the files of others.
    """
    path = as_path(path)
    read = _read_mat if _suffix(path) == ".mat" else _read_npz
    with path.open("rb") as file:
        try:
            stored = read(file)
        except (ModelError, MemoryError):
            raise
        except Exception as error:  # the readers raise anything on a damaged file
            raise ModelError(
                f"the file is truncated, damaged or no {path.suffix.lower()} file ({one_line(error)}); "
                "write it again, with numpy.savez or with MATLAB's or Octave's save -v7"
            ) from None
    return _model(stored)


def _suffix(path: Path) -> str:
    if path.suffix.lower() not in SUFFIXES:
        raise ModelError(
            f"path must end in .npz or .mat, not {path.suffix!r}; Touchstone files go to phsys.rf.fit"
        )
    return path.suffix.lower()


def _read_npz(file: IO[bytes]) -> dict[str, Any]:
    stored = {}
    with zipfile.ZipFile(file) as archive:
        members = {
            m.removesuffix(".npy"): m for m in archive.namelist() if m.removesuffix(".npy").lower() in _KNOWN
        }
        members = {name: members[name] for name in _needed(members)}
        for name, member in members.items():
            with archive.open(member) as stream:
                old = np.lib.format.read_magic(stream) == (1, 0)
                header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                shape, _, dtype = header(stream)
            inputs.check_size(name, shape, blocks=True)
            if dtype.hasobject:
                raise ModelError(f"{name} is a pickled object, which is unsafe to load; store a plain array")
        for name, member in members.items():
            with archive.open(member) as stream:
                stored[name] = np.lib.format.read_array(stream, allow_pickle=False)
    return stored


def _read_mat(file: IO[bytes]) -> dict[str, Any]:
    version = scipy.io.matlab.matfile_version(file)[0]
    if version == 2:
        raise ModelError("this is a MATLAB v7.3 (HDF5) file, which phsys cannot read; save it again with -v7")
    if version == 1:
        _check_whole(file)
    with alerts.muted():  # about variables that are of no interest here
        try:
            listing = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(file)}
        except TypeError:  # scipy cannot list an object, though it can skip one
            listing = {}
        for name in _needed(listing):
            inputs.check_size(name, listing[name][0], blocks=True)
        wanted = _needed(listing) if _holds_model(listing) else None
        stored = scipy.io.loadmat(file, variable_names=wanted)
    if _holds_model(stored):
        return stored
    structs = {
        k: v for k, v in stored.items() if _holds_model(getattr(getattr(v, "dtype", 0), "names", 0) or ())
    }
    if not structs:
        if any(isinstance(value, scipy.io.matlab.MatlabOpaque) for value in stored.values()):
            raise ModelError(
                "the file holds a MATLAB object such as ss, which only MATLAB can read; save its matrices: "
                "[A, B, C, D] = ssdata(sys); save('model.mat', 'A', 'B', 'C', 'D', '-v7')"
            )
        return stored
    if sum(struct.size for struct in structs.values()) != 1:
        raise ModelError(
            f"the file holds several models ({', '.join(structs)}); save one to a file of its own"
        )
    (struct,) = structs.values()
    return {name: struct[name].item() for name in struct.dtype.names}


def _check_whole(file: IO[bytes]) -> None:
    """Raise if a MAT file ends inside a variable: scipy skips that in silence, and D would seem absent."""
    size, position = file.seek(0, os.SEEK_END), _MAT_HEADER
    file.seek(_MAT_HEADER - 2)
    little = file.read(2) == b"IM"
    while position < size:
        file.seek(position + 4)
        position += 8 + int.from_bytes(file.read(4), "little" if little else "big")
    if position != size:
        raise EOFError("it ends inside a variable")
    file.seek(0)


def _holds_model(names: Any) -> bool:
    return "A" in names or "a" in names


def _needed(names: Mapping[str, Any]) -> list[str]:
    """Return the names to read; in the files of others, an R or an f is no factor."""
    known = _KNOWN if "phsys_format" in names else {*"abcde", "dt", "ts"}
    return [name for name in names if name.lower() in known]


def _model(stored: dict[str, Any]) -> Model:
    # Capitals come last and so win, where a file has both a matrix D and, say, a vector d.
    found = {name.lower(): stored[name] for name in sorted(_needed(stored), reverse=True)}
    for value in found.values():
        if scipy.sparse.issparse(value) and hasattr(value, "check_format"):
            try:
                value.check_format()
            except ValueError as error:
                raise ModelError(f"a sparse matrix is damaged ({error}); write the file again") from None
    labels = _own_labels(found) if "phsys_format" in found else {}
    labels["dt"] = _sampling_time(found.get("dt", found.get("ts", 0)))
    matrices: list[Any] = [found.get(name) for name in "abcde"]
    A, B, C, D, E = matrices
    D, E = (None if M is None or 0 in np.shape(M) else M for M in (D, E))
    inputs.check_sizes(E=E)
    if missing := [name for name, M in zip("ABC", (A, B, C)) if M is None]:
        if E is not None:
            check_mass(inputs.square(E, "E"))
        raise ModelError(f"the file has no matrix named {' or '.join(missing)}; a model needs A, B and C")
    D = 0 if D is None else D
    # scipy's savemat stores every vector as a row.
    B = B.T if np.ndim(A) == 2 and np.shape(B) == (1, np.shape(A)[0]) else B
    if E is not None:
        return StateSpaceBR.from_descriptor(E, A, B, C, D, **labels)
    model = StateSpaceBR(A, B, C, D, **labels)
    cls = CLASSES.get(_text(found.get("phsys_class", "StateSpaceBR")))
    if cls is None or (cls is not StateSpaceBR and not set("jrqfp") <= set(found)):
        raise ModelError("phsys_class names no class, or its factors are missing; write the file again")
    if cls is StateSpaceBR:
        return model
    form = cls(*(found[name] for name in "jrqfpd"), **labels)
    size = norm(form.F) + norm(form.P)
    for name, M, N, scale in zip("ABC", model._system, form._system, (0, size, size * norm(form.Q))):
        if M.shape != N.shape or norm(M - N) > _AGREEMENT * max(norm(M), scale):
            raise ModelError(
                f"{name} does not match the stored factors; if you edited it, delete phsys_format"
            )
    return form


def _own_labels(found: dict[str, Any]) -> dict[str, Any]:
    version = inputs.array(found["phsys_format"], "phsys_format").ravel().tolist()
    if version != [FORMAT_VERSION]:
        raise ModelError(
            f"the file has format version {version}, and this phsys reads {FORMAT_VERSION}; upgrade it"
        )
    if missing := {*"abcd", "dt", "name", "phsys_class", *_SIGNALS} - set(found):
        raise ModelError(f"the file is truncated: it lacks {', '.join(sorted(missing))}; write it again")
    labels: dict[str, Any] = {key: [_text(one) for one in np.ravel(found[key])] or None for key in _SIGNALS}
    return {**labels, "name": _text(found["name"])}


def _text(value: Any) -> str:
    return "".join(map(str, np.ravel(value).tolist()))


def _sampling_time(value: Any) -> float | bool | None:
    """Decode dt: NaN for none, and -1 for an unspecified one, as in MATLAB."""
    values = np.ravel(value)
    if values.dtype.kind not in "biuf" or len(values) > 1:
        raise ModelError("dt must be a single number")
    if not len(values) or np.isnan(values[0]):
        return None
    if values.dtype.kind == "b":
        return bool(values[0]) or 0
    return True if values[0] == -1 else float(values[0]) or 0
