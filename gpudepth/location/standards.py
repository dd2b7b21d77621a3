"""The name under which 0.1.0 pickled `FittedOutlyingness`."""

from gpudepth.location.fitted import FittedOutlyingness

Standards = FittedOutlyingness
