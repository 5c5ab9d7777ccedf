"""Small fields on the globe."""

import numpy as np
import xarray as xr


def directions(latitude, longitude):
    latitude, longitude = np.radians(latitude), np.radians(longitude)
    axes = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
    return np.stack(np.broadcast_arrays(*axes), axis=-1)


def spiral(count):
    """Points that lie evenly on the sphere, in no grid."""
    steps = np.arange(count) + 0.5
    return directions(np.degrees(np.arcsin(1 - 2 * steps / count)), steps * 137.50776)


def on_grid(function, step=3.0, **attributes):
    """A global field, from a function of latitude and longitude in radians."""
    lat, lon = np.arange(step / 2 - 90, 90, step), np.arange(0, 360, step)
    values = function(*np.meshgrid(np.radians(lat), np.radians(lon), indexing="ij"))
    return xr.DataArray(values.astype("f4"), {"lat": lat, "lon": lon}, name="t", attrs=attributes)


def rigid_wind(step=3.0):
    """20 m/s about an axis through the equator, so that it blows straight over the poles."""
    u = on_grid(lambda lat, lon: 20 * np.sin(lat) * np.cos(lon), step, standard_name="eastward_wind")
    v = on_grid(lambda lat, lon: -20 * np.sin(lon), step, standard_name="northward_wind")
    return xr.Dataset({"u": u, "v": v})


def cubed_sphere(side=12):
    """A harmonic of degree 3, laid out as GEOS does: its rows and columns are counters that claim degrees."""
    a, b = np.meshgrid(*[np.tan((np.arange(side) + 0.5) / side * np.pi / 2 - np.pi / 4)] * 2)
    one = np.ones_like(a)
    x, y, z = np.stack(
        [np.roll([sign * one, a, b], axis, axis=0) for axis in range(3) for sign in (1, -1)], 1
    )
    lat, lon = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    dims, counter = ("nf", "Ydim", "Xdim"), np.arange(1.0, side + 1)
    return xr.Dataset(
        {"T": (dims, (250 + 40 * np.sin(3 * lon) * np.cos(lat) ** 3).astype("f4"))},
        {
            "Xdim": ("Xdim", counter, {"units": "degrees_east"}),
            "Ydim": ("Ydim", counter, {"units": "degrees_north"}),
            "lons": (dims, np.degrees(lon) % 360, {"units": "degrees_east"}),
            "lats": (dims, np.degrees(lat), {"units": "degrees_north"}),
        },
    )
