"""Reading the named arrays of a ``.npz`` or ``.mat`` file, after their sizes have been checked."""

from __future__ import annotations

import math
import os
import zipfile
from collections.abc import Collection, Sequence
from typing import IO, Any

import numpy as np
import scipy.io
from scipy import sparse

from .. import alerts, inputs
from ..errors import ModelError

SIGNALS = ("inputs", "outputs", "states")
#: The arrays of a sparse matrix in a ``.npz`` file, in compressed columns, are named so after it.
PARTS = ("data", "indices", "indptr", "shape")

_MODEL, _FACTORS = {*"abcde", "dt", "ts"}, {*"ejrqbfgpsnd"}
_OWN = {*_MODEL, *"jrqfp", "name", "circuit", "phsys_format", "phsys_class", *SIGNALS}
_MAT_HEADER = 128


def in_parts(arrays: dict[str, Any]) -> dict[str, Any]:
    """Return plain arrays, with each sparse matrix in its parts."""
    plain = {name: M for name, M in arrays.items() if not sparse.issparse(M)}
    return plain | {
        f"{name}.{part}": getattr(M, part)
        for name, M in arrays.items()
        if name not in plain
        for part in PARTS
    }


def read_npz(file: IO[bytes]) -> dict[str, Any]:
    stored = {}
    with zipfile.ZipFile(file) as archive:
        members = {member.removesuffix(".npy"): member for member in archive.namelist()}
        wanted = needed({name.split(".")[0] for name in members})
        members = {name: member for name, member in members.items() if name.split(".")[0] in wanted}
        for name, member in members.items():
            with archive.open(member) as stream:
                old = np.lib.format.read_magic(stream) == (1, 0)
                header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                shape, _, dtype = header(stream)
            _check_size(name, shape, is_sparse=False)
            if dtype.hasobject:
                raise ModelError(f"{name} is a pickled object, which is unsafe to load; store a plain array")
        for name, member in members.items():
            with archive.open(member) as stream:
                stored[name] = np.lib.format.read_array(stream, allow_pickle=False)
    for name in {name.split(".")[0] for name in stored if "." in name}:
        *entries, size = (stored.pop(f"{name}.{part}") for part in PARTS)
        inputs.check_sparse_size(name, size.tolist())
        stored[name] = sparse.csc_array(tuple(entries), tuple(size.tolist()))
    return stored


def read_mat(file: IO[bytes]) -> dict[str, Any]:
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
        for name in needed(listing):
            _check_size(name, listing[name][0], is_sparse=listing[name][1] == "sparse")
        wanted = needed(listing) if _holds_model(listing) else None
        stored = scipy.io.loadmat(file, variable_names=wanted)
    if _holds_model(stored):
        return stored
    structs = {
        k: v for k, v in stored.items() if _holds_model(getattr(getattr(v, "dtype", 0), "names", ()) or ())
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


def _check_size(name: str, shape: Sequence[int], is_sparse: bool) -> None:
    """Refuse an array that no model holds. Those of a sparse model may be long, but thin."""
    if is_sparse:
        inputs.check_sparse_size(name, shape)
    elif name.lower() in tuple("aejrq") or math.prod(shape) > inputs.PORT_ENTRIES_LIMIT:
        inputs.check_size(name, shape, blocks=True)


def _holds_model(names: Collection[str]) -> bool:
    return "A" in names or "a" in names or holds_factors(names)


def holds_factors(names: Collection[str]) -> bool:
    """Return whether a file of others gives a model by its port-Hamiltonian factors alone."""
    lower = {name.lower() for name in names}
    return {"j", "r"} <= lower and not {"a", "phsys_format"} & lower


def needed(names: Collection[str]) -> list[str]:
    """Return the names to read; beside the A of others, an R or an f is no factor."""
    known = _OWN if "phsys_format" in names else _FACTORS if holds_factors(names) else _MODEL
    return [name for name in names if name.lower() in known]
