"""The name under which 0.1.0 pickled `Coordinates`."""

from gpudepth.inputs.coordinates import Coordinates

Frame = Coordinates
