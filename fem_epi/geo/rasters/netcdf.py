"""What GDAL does not tell of a NetCDF file: the order of its axes, and whether it draws on other files."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError

HDF5 = b"\x89HDF"
_DEGREES = ("lon", "longitude", "lat", "latitude")


class _Axis(NamedTuple):
    values: Floats
    northward: bool
    in_degrees: bool


def corrected_grid(path: Path, variable: str, steps: Floats, corner: Floats) -> tuple[Floats, Floats]:
    """GDAL's steps and corner of a variable's grid, set right by the coordinates that the file lists.

    GDAL takes the last dimension for x even if it is the latitude, and trusts a stale `actual_range`.
    """
    if len(axes := _last_axes(path, variable)[::-1]) < 2:
        return steps, corner
    if all(axis.in_degrees and len(axis.values) > 1 for axis in axes):
        steps, corner = steps.copy(), corner.copy()
        for number, axis in enumerate(axes):
            values = np.unwrap(axis.values, period=360)
            step = np.copysign(np.ptp(values) / (len(values) - 1), steps[number, number])
            steps[number, number] = step
            corner[number] = (values.min() if step > 0 else values.max()) - step / 2
    if axes[0].northward and not axes[1].northward:
        return steps[:, ::-1], corner[::-1]
    return steps, corner


def refuse_links(path: Path, name: str) -> None:
    """Refuse a NetCDF-4 file whose variables draw their values from other files, as HDF5 allows."""
    if _signature(path) != HDF5:
        return
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:

            def leads_out(title: str, link: object) -> bool | None:
                if not isinstance(link, h5py.HardLink):
                    return not isinstance(link, h5py.SoftLink) or None
                item = file[title]
                return (isinstance(item, h5py.Dataset) and bool(item.external or item.is_virtual)) or None

            linked = file.visititems_links(leads_out)
    except (OSError, RuntimeError, KeyError, TypeError) as error:
        raise InputError(f"{name} is damaged ({str(error)[:200]}). Download it again.") from None
    if linked:
        raise InputError(f"{name} draws on other files, which are not opened. Copy it whole with nccopy.")


def _signature(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(4)


def _last_axes(path: Path, variable: str) -> list[_Axis]:
    """The coordinates of a variable's last two dimensions, as far as the file has them."""
    if _signature(path) == HDF5:
        import h5py

        with h5py.File(path, "r", locking=False) as file:
            dimensions = list(file[variable].dims)[-2:] if variable in file else []
            scales = [dimension[0] for dimension in dimensions if len(dimension)]
            # A dimension with no coordinates is stored as a variable of zeros.
            return [_axis(scale.name, scale[:], scale.attrs) for scale in scales if np.any(scale[:])]
    from scipy.io import netcdf_file

    with warnings.catch_warnings(action="ignore"), netcdf_file(path) as file:
        listed = file.variables
        titles = [title for title in listed[variable].dimensions[-2:] if title in listed]
        return [_axis(title, listed[title].data, vars(listed[title])) for title in titles]


def _axis(title: str, stored: Any, attributes: Mapping[str, Any]) -> _Axis:
    title = title.rpartition("/")[2].lower()
    unit, meaning, letter = (
        str(attributes.get(key, "")).lower() for key in ("units", "standard_name", "axis")
    )
    values = np.array(stored, float) * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    northward = (
        title in ("lat", "latitude", "y", "northing")
        or "north" in unit
        or "latitude" in meaning
        or "y" in letter
    )
    return _Axis(values, northward, title in _DEGREES or "degree" in unit)
