"""What a depth function returns: labelled values, and with `details=True` how they were found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gpudepth.display import summarised
from gpudepth.inputs.sample import Sample
from gpudepth.pickles import Stored
from gpudepth.typing import Result

if TYPE_CHECKING:
    from gpudepth.location.depth import Evaluation, Request


@summarised
@dataclass(frozen=True)
class DepthDetails(Stored):
    """Depths, with how they were found.

    Attributes
    ----------
    depth
        (m,), as without `details`.
    method
        The method that ran; never "auto" or "approximate".
    backend
        The back end that ran: "cpu", "numpy", or "cuda:" and the GPU's number.
    direction
        (m, d): for a search over directions, the one that gave each query its depth. Otherwise None.
    standard_error
        (m,), where simplices were sampled. Otherwise None.
    """

    depth: Result
    method: str
    backend: str
    direction: Result = None
    standard_error: Result = None


@summarised
@dataclass(frozen=True, kw_only=True)
class OutlyingnessDetails(DepthDetails):
    """A `DepthDetails` whose depth is 1 / (1 + outlyingness).

    Attributes
    ----------
    outlyingness
        (m,), 0 or more.
    """

    outlyingness: Result


def labelled(evaluation: Evaluation, request: Request, sample: Sample, backend: str) -> Result:
    """Returns what the caller gets, in the kind of container that the queries came in."""
    if not request.details:
        values = evaluation.outlyingness if request.depth.is_outlyingness else evaluation.depth
        return sample.like_input(values, request.depth.value_name)
    kind = DepthDetails if evaluation.outlyingness is None else OutlyingnessDetails
    results = {name: sample.like_input(values, name) for name, values in evaluation.arrays().items()}
    return kind(**results, method=evaluation.method or request.method, backend=backend)
