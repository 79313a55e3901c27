"""What GDAL does not tell of a NetCDF file: its axes, its missing cells, and its links to other files."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fem_epi.arrays import Floats, Mask
from fem_epi.errors import InputError

HDF5 = b"\x89HDF"
_DEGREES = ("lon", "longitude", "lat", "latitude")


class _Axis(NamedTuple):
    values: Floats
    northward: bool
    in_degrees: bool


class Validity(NamedTuple):
    """A variable's `missing_value` and valid range.

    GDAL heeds one missing value at most, no lone bound, and no range that is given in unpacked values.
    """

    missing: Floats
    low: float
    high: float
    unpacked: bool  # whether the bounds apply after the scale and the offset

    def excludes(self, stored: Floats, scaled: Floats) -> Mask:
        """Which cells are missing."""
        # Unpacking may round a value at a bound to just beyond it.
        values, slack = (scaled, 1e-6 * np.abs(scaled)) if self.unpacked else (stored, 0)
        return np.isin(stored, self.missing) | (values + slack < self.low) | (values - slack > self.high)


def validity_of(path: Path, variable: str, kind: np.dtype) -> Validity:
    """What the attributes say of a variable that is read as numbers of this type."""
    attributes = _attributes(path, variable)
    packed = kind.kind in "iu" and bool({"scale_factor", "add_offset"} & attributes.keys())

    def numbers(key: str) -> np.ndarray:
        values = np.ravel(attributes.get(key, np.empty(0, int)))
        if values.dtype.kind not in "iuf":
            try:
                values = values.astype(float)
            except (TypeError, ValueError):
                return np.empty(0, int)
        # The classic format has no unsigned types, and an attribute may be more precise than its variable.
        wrapped = (values.dtype.kind, kind.kind) == ("i", "u") and values.itemsize == kind.itemsize
        with np.errstate(over="ignore"):
            return values.astype(kind) if wrapped or kind.kind == "f" else values

    both = numbers("valid_range")
    low, high = (both[:1], both[1:]) if len(both) == 2 else (numbers("valid_min"), numbers("valid_max"))
    unpacked = packed and "f" in (low.dtype.kind, high.dtype.kind)
    bounds = float(max(low, default=-np.inf)), float(min(high, default=np.inf))
    if bounds[0] >= bounds[1]:  # a placeholder, or unsigned numbers written as signed ones
        bounds = -np.inf, np.inf
    return Validity(numbers("missing_value").astype(float), *bounds, unpacked)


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


def _attributes(path: Path, variable: str) -> dict[str, Any]:
    if _signature(path) == HDF5:
        import h5py

        with h5py.File(path, "r", locking=False) as file:
            return dict(file[variable].attrs) if variable in file else {}
    from scipy.io import netcdf_file

    with warnings.catch_warnings(action="ignore"), netcdf_file(path) as file:
        return {key: value for key, value in vars(file.variables[variable]).items() if key != "data"}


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
