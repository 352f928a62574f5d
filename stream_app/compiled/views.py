"""numpy's arrays as an interpreted function sees them: the same memory, read and written as Python's own numbers.

numpy's scalars would not do. A field of one byte would overflow where machine code computes with 64 bits, and reading
a record's field as an attribute takes numpy fifty times as long as it takes ctypes.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray


def view_of(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype.names:
            return _Records(value, value.ctypes.data, len(value), value.strides[0], _structure(value.dtype))
        is_simple = value.ndim == 1 and value.flags.aligned and len(value.data.format) == 1
        return value.data if is_simple else _Numbers(value)
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(view_of, value))
    return value.item() if isinstance(value, np.generic) else value


def plain(result: Any) -> Any:
    """A function's result, as machine code would give it."""
    if isinstance(result, tuple):
        return tuple.__new__(type(result), map(plain, result))
    if isinstance(result, memoryview | _Numbers):
        return np.asarray(result)
    return result.item() if isinstance(result, np.generic) else result


@contextmanager
def undone_on_error(arguments: tuple[Any, ...]) -> Iterator[None]:
    saved = [(array, array.tobytes()) for array in writable_arrays(arguments)]
    try:
        yield
    except Exception:
        for array, before in saved:
            array[...] = np.frombuffer(before, array.dtype).reshape(array.shape)
        raise


def writable_arrays(values: tuple[Any, ...]) -> Iterator[NDArray[Any]]:
    for value in values:
        if isinstance(value, tuple):
            yield from writable_arrays(value)
        elif isinstance(value, np.ndarray) and value.flags.writeable and value.size:
            yield value


class _Numbers:
    """An array that a memoryview cannot stand for, as one with several dimensions."""

    def __init__(self, array: NDArray[Any]) -> None:
        self._array, self._item, self.shape = array, array.item, array.shape

    def __len__(self) -> int:
        return len(self._array)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self._array, dtype, copy=copy)

    def __getitem__(self, index: Any) -> Any:
        if type(index) is tuple and len(index) == len(self.shape):
            try:
                return self._item(index)
            except TypeError:  # It has a slice.
                pass
        return view_of(self._array[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self._array[index] = value


class _Records:
    __slots__ = ("_address", "_length", "_owner", "_stride", "_structure")

    def __init__(self, owner: object, address: int, length: int, stride: int, structure: Any) -> None:
        self._owner, self._address, self._length = owner, address, length
        self._stride, self._structure = stride, structure

    @property
    def shape(self) -> tuple[int]:
        return (self._length,)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        if type(index) is int and 0 <= index < self._length:
            return self._structure.from_address(self._address + index * self._stride)
        if type(index) is slice:
            part = range(self._length)[index]
            address = self._address + part.start * self._stride
            return _Records(self._owner, address, len(part), part.step * self._stride, self._structure)
        return self[range(self._length)[index]]

    def __setitem__(self, index: int, record: Any) -> None:
        ctypes.memmove(ctypes.addressof(self[index]), ctypes.addressof(record), ctypes.sizeof(self._structure))


@cache
def _structure(dtype: np.dtype[Any]) -> Any:
    """The ctypes type with the dtype's layout. A record's fields are its attributes, and also its items."""
    if dtype.subdtype:
        element = _structure(dtype.base)
        for length in reversed(dtype.shape):
            element *= length
        return element
    if not dtype.fields:
        return np.ctypeslib.as_ctypes_type(np.dtype(dtype.str))
    fields, end = [], 0
    for name, (field, offset, *_) in sorted(dtype.fields.items(), key=lambda item: item[1][1]):
        fields += [(f"_before_{name}", ctypes.c_char * (offset - end)), (name, _structure(field))]
        end = offset + field.itemsize
    fields.append(("_padding", ctypes.c_char * (dtype.itemsize - end)))
    items = {"__getitem__": ctypes.Structure.__getattribute__, "__setitem__": ctypes.Structure.__setattr__}
    return type("Record", (ctypes.Structure,), {"_layout_": "ms", "_pack_": 1, "_fields_": fields, **items})
