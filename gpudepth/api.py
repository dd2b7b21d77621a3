"""The public names, which `gpudepth` hands out."""

from gpudepth.dispatch import taking_dask
from gpudepth.errors import BackendError, BackendWarning, DataWarning, GraphicsError, InputError, ServiceError
from gpudepth.functional.depth import FunctionalDetails, functional_depth
from gpudepth.functional.outliers import FunctionalOutliers, functional_outliers
from gpudepth.functional.summaries import (
    FunctionalBoxplot,
    central_band,
    deepest_curve,
    functional_boxplot,
    trimmed_mean,
)
from gpudepth.location.halfspace import halfspace_depth
from gpudepth.location.oja import oja_depth
from gpudepth.location.projection import medcouple, outlyingness, projection_depth
from gpudepth.location.results import DepthDetails, OutlyingnessDetails
from gpudepth.location.simplicial import simplicial_depth
from gpudepth.location.spatial import spatial_depth
from gpudepth.regions.bag import Bagplot, bagdistance, bagplot
from gpudepth.regions.dynamic import DynamicDepth
from gpudepth.regions.grid import DepthGrid, depth_grid
from gpudepth.regions.medians import Median, centerpoint, median
from gpudepth.regions.region import Region, central_region, depth_regions, geojson
from gpudepth.regions.scale_curve import ScaleCurve, scale_curve
from gpudepth.regression.deepest import LinearityTest, deepest_regression, linearity_test
from gpudepth.regression.depth import arrangement_depth, regression_depth
from gpudepth.regression.fit import Fit
from gpudepth.regression.l1 import l1_regression
from gpudepth.regression.levels import arrangement_levels
from gpudepth.regression.lms import lms_regression
from gpudepth.regression.slopes import repeated_median, theil_sen
from gpudepth.settings import configure
from gpudepth.symmetry import SymmetryTest, symmetry_test

halfspace_depth = taking_dask(halfspace_depth, "halfspace")
projection_depth = taking_dask(projection_depth, "projection")
outlyingness = taking_dask(outlyingness, "projection", "outlyingness")
simplicial_depth = taking_dask(simplicial_depth, "simplicial")
oja_depth = taking_dask(oja_depth, "oja")
spatial_depth = taking_dask(spatial_depth, "spatial")
functional_depth = taking_dask(functional_depth)

__all__ = [
    "BackendError",
    "BackendWarning",
    "Bagplot",
    "DataWarning",
    "DepthDetails",
    "DepthGrid",
    "DynamicDepth",
    "Fit",
    "FunctionalBoxplot",
    "FunctionalDetails",
    "FunctionalOutliers",
    "GraphicsError",
    "InputError",
    "LinearityTest",
    "Median",
    "OutlyingnessDetails",
    "Region",
    "ScaleCurve",
    "ServiceError",
    "SymmetryTest",
    "arrangement_depth",
    "arrangement_levels",
    "bagdistance",
    "bagplot",
    "centerpoint",
    "central_band",
    "central_region",
    "configure",
    "deepest_curve",
    "deepest_regression",
    "depth_grid",
    "depth_regions",
    "functional_boxplot",
    "functional_depth",
    "functional_outliers",
    "geojson",
    "halfspace_depth",
    "l1_regression",
    "linearity_test",
    "lms_regression",
    "medcouple",
    "median",
    "oja_depth",
    "outlyingness",
    "projection_depth",
    "regression_depth",
    "repeated_median",
    "scale_curve",
    "simplicial_depth",
    "spatial_depth",
    "symmetry_test",
    "theil_sen",
    "trimmed_mean",
]
