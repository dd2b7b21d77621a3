"""Small ensembles with the coordinates and attributes that real ones have."""

import numpy as np
import pandas as pd
import xarray as xr


def forecast(seed=0):
    """Ten members on the globe, as a GRIB file gives them. Member 3 is too low, and member 6 too high."""
    times, lead = pd.date_range("2017-01-01", periods=3, freq="12h"), pd.Timedelta("12h")
    noise = np.random.default_rng(seed).normal(size=(2, 10, 3, 2, 7, 12))
    noise[:, 2] -= 9
    noise[:, 5] += 9
    dims = ("number", "time", "level", "lat", "lon")
    coordinates = {
        "number": np.arange(1, 11),
        "centre": ("number", list("aaaaabbbbb")),
        "time": times,
        "step": lead,
        "valid_time": ("time", times + lead),
        "level": ("level", [850, 500], {"units": "hPa"}),
        "lat": ("lat", np.linspace(90, -90, 7), {"units": "degrees_north"}),
        "lon": ("lon", np.arange(0.0, 360, 30), {"units": "degrees_east"}),
    }
    variables = {
        "z": (dims, (54000 + 100 * noise[0]).astype(np.float32), {"units": "m**2 s**-2", "long_name": "Geopotential"}),
        "t": (dims, (260 + noise[1]).astype(np.float32), {"units": "K"}),
    }
    return xr.Dataset(variables, coordinates)


def ocean(seed=0):
    """Nine members on a turned grid with land, at one depth and one date of a model's calendar."""
    y, x = np.mgrid[:6, :8]
    values = 10 + y + np.random.default_rng(seed).normal(size=(9, 6, 8))
    values[:, :2, :3] = np.nan
    coordinates = {
        "lat": (("y", "x"), 40.0 + 3 * y + x, {"units": "degrees_north"}),
        "lon": (("y", "x"), -30.0 + 4 * x - y, {"units": "degrees_east"}),
        "depth": ((), 5.0, {"units": "m"}),
        "time": xr.date_range("2001-02-30", periods=1, calendar="360_day", use_cftime=True)[0],
    }
    return xr.DataArray(values, coordinates, ("member", "y", "x"), "heat", {"units": "degC"})
