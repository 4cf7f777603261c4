"""Writes values and columns into an open HDF5 file."""

import math
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from sequences.runfile.layout import column_unit

_CHUNK_VALUES = 16_384


def to_hdf5_value(value: Any) -> Any:
    if isinstance(value, bool):
        return np.uint8(value)  # h5py's booleans are an enumeration that MATLAB shows as text
    return value.replace("\0", "") if isinstance(value, str) else value


def extend(file: h5py.File, name: str, values: NDArray[Any]) -> None:
    """Appends values to a dataset, creating it first if necessary."""
    writer = ColumnWriter(file, name, values)
    writer.append(values)
    writer.close()


class ColumnWriter:
    """Appends to one dataset a whole chunk at a time, so that no chunk is compressed twice."""

    def __init__(self, file: h5py.File, name: str, sample: NDArray[Any]) -> None:
        """If the dataset is new, it gets the type and the row shape of `sample`."""
        self._dataset = dataset = file[name] if name in file else _create(file, name, sample)
        self._is_plain = _has_plain_chunks(dataset)
        self._rows, self._count = len(dataset), 0
        if self._is_plain:
            self._chunk = np.zeros(dataset.chunks, dataset.dtype)
            self._count = self._rows % len(self._chunk)
            self._rows -= self._count
            if self._count:
                self._chunk[: self._count] = dataset[self._rows :]

    def append(self, values: NDArray[Any]) -> None:
        if not self._is_plain:
            is_text, dataset = values.dtype.kind == "O", self._dataset
            dataset.resize(self._rows + len(values), axis=0)
            dataset[self._rows :] = [to_hdf5_value(text) for text in values] if is_text else values
            self._rows += len(values)
            return
        while len(part := values[: len(self._chunk) - self._count]):
            self._chunk[self._count : self._count + len(part)] = part
            self._count, values = self._count + len(part), values[len(part) :]
            if self._count == len(self._chunk):
                self._write_chunk()

    def close(self) -> None:
        """Writes the rows of the last, incomplete chunk."""
        if self._count:
            self._chunk[self._count :] = 0
            self._write_chunk()

    def _write_chunk(self) -> None:
        """Writes the chunk as HDF5's shuffle and gzip filters would, but faster.

        ISA-L deflates four times as fast as the zlib in HDF5, to the same format and size.
        """
        chunk, width = self._chunk, self._chunk.shape[1:]
        shuffled = chunk.view(np.uint8).reshape(chunk.size, -1).T.tobytes()
        self._dataset.id.set_extent((self._rows + self._count, *width))
        corner = (self._rows, *(0 for _ in width))
        self._dataset.id.write_direct_chunk(corner, isal_zlib.compress(shuffled, 1))
        self._rows, self._count = self._rows + self._count, 0


def _create(file: h5py.File, name: str, sample: NDArray[Any]) -> h5py.Dataset:
    is_text, width = sample.dtype.kind == "O", sample.shape[1:]
    dataset = file.create_dataset(
        name,
        shape=(0, *width),
        maxshape=(None, *width),
        dtype=h5py.string_dtype() if is_text else sample.dtype,
        chunks=(256,) if is_text else (max(1, _CHUNK_VALUES // math.prod(width)), *width),
        **({} if is_text else {"compression": "gzip", "compression_opts": 1, "shuffle": True}),
    )
    if not is_text:
        dataset.attrs["unit"] = column_unit(name)
    return dataset


def _has_plain_chunks(dataset: h5py.Dataset) -> bool:
    """Returns whether a dataset is stored as `extend` stores numbers, and was not repacked."""
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(n)[0] for n in range(settings.get_nfilters())]
    is_deflated = filters == [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]
    is_number = dataset.dtype.kind in "fiu"
    return is_deflated and is_number and dataset.chunks[1:] == dataset.shape[1:]
