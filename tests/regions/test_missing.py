"""With nan_policy="omit", each median, region and fit is that of the complete rows."""

import numpy as np
import pytest

import gpudepth

CALLS = {
    "median": lambda data, **options: gpudepth.median(data, **options).point,
    "centerpoint": lambda data, **options: gpudepth.centerpoint(data, **options).point,
    "spatial_quantile": lambda data, **options: gpudepth.spatial_quantile(data, [0.1, 0, 0], **options),
    "scale_curve": lambda data, **options: gpudepth.scale_curve(data, **options).volumes,
    "depth_regions": lambda data, **options: gpudepth.depth_regions(data[:, :2], 0.2, **options)[0].vertices,
    "solid regions": lambda data, **options: gpudepth.depth_regions(data, 3, **options)[0].contains(np.eye(3) / 4),
    "central_region": lambda data, **options: gpudepth.central_region(data[:, :2], **options).vertices,
    "quantile_regions": lambda data, **options: (
        gpudepth.quantile_regions(data[:, 0], data[:, 1:], 0.1, **options).at(0).vertices
    ),
    "quantile_regions of y alone": lambda data, **options: (
        gpudepth.quantile_regions(None, data[:, :2], 0.1, **options).at().vertices
    ),
    "regression_depth": lambda data, **options: gpudepth.regression_depth(data[:, 0], data[:, 1], [0, 0], **options),
    "linearity_test": lambda data, **options: (
        gpudepth.linearity_test(data[:, 0], data[:, 1], simulations=5, **options).p_value
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_rows_with_missing_values_are_left_out_or_refused(name):
    data = np.random.default_rng(0).normal(size=(24, 3))
    data[3, 0] = data[9, 1] = np.nan
    np.testing.assert_array_equal(CALLS[name](data, nan_policy="omit"), CALLS[name](np.delete(data, [3, 9], axis=0)))
    with pytest.raises(gpudepth.InputError, match="NaN at row"):
        CALLS[name](data)
