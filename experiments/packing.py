"""Arrays as results hold them: `.npy` data, compressed with zlib. Nothing is pickled.

An `.npy` header takes longer than a small array does, and a folder has few kinds of them, so they
are cached.
"""

import io
import zlib
from functools import lru_cache
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput


@lru_cache(maxsize=16)
def _header(shape: tuple[int, ...], kind: str) -> bytes:
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": kind, "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


def pack(array: Array) -> bytes:
    """An array as it is stored."""
    return zlib.compress(_header(array.shape, array.dtype.str) + array.tobytes())


@lru_cache(maxsize=16)
def _layout(header: bytes) -> tuple[tuple[int, ...], bool, Any]:
    file = io.BytesIO(header)
    np.lib.format.read_magic(file)
    return np.lib.format.read_array_header_1_0(file)


def unpack(data: bytes) -> Array:
    """A stored array, which is read-only."""
    try:
        raw = zlib.decompress(data)
        start = raw.index(b"\n", 10) + 1  # The header's text begins at 10, and ends with its line.
        shape, by_columns, kind = _layout(raw[:start])
        array = np.frombuffer(raw, kind, offset=start).reshape(
            shape, order="F" if by_columns else "C"
        )
    except (zlib.error, ValueError, EOFError) as error:
        raise BadInput(f"a stored array is damaged: {error}") from error
    return array
