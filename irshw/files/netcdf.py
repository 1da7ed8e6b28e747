"""Writes netCDF-4, which is HDF5 with a dimension scale on each axis."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Variable(NamedTuple):
    axes: str
    """Their names, with spaces between. A variable that is named after its axis labels it."""
    values: ArrayLike
    long_name: str
    units: str = ""


def write_netcdf(
    path: Path, variables: Mapping[str, Variable], attributes: Mapping[str, object]
) -> None:
    """Values are reshaped to fit their axes."""
    import h5py

    with h5py.File(path, "w", track_order=True) as file:
        file.attrs.update(attributes)
        for name, variable in sorted(variables.items(), key=lambda item: item[0] != item[1].axes):
            values, is_axis = np.asarray(variable.values), name == variable.axes
            axes = [] if is_axis else [file[axis] for axis in variable.axes.split()]
            if values.dtype.kind == "U":
                values = values.astype(object).astype(h5py.string_dtype())
            shape = [len(axis) for axis in axes] or [-1]
            dataset = file.create_dataset(name, data=values.reshape(shape), compression="gzip")
            if is_axis:
                dataset.make_scale(name)
            for dimension, axis in zip(dataset.dims, axes, strict=False):
                dimension.attach_scale(axis)
            dataset.attrs["long_name"] = variable.long_name
            if variable.units:
                dataset.attrs["units"] = variable.units
