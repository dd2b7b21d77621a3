"""Tensors that refuse some of the ways to read them, as PyTorch's and JAX's do."""

import numpy as np
import pytest

from gpudepth import functional_depth, theil_sen


class Tensor:
    def __init__(self, values):
        self.values, self.shape, self.ndim = values, values.shape, values.ndim

    def __len__(self):
        return len(self.values)


class Sharded(Tensor):
    def __array__(self, dtype=None, copy=None):
        return np.asarray(self.values, dtype)

    def __dlpack_device__(self):
        raise BufferError("only an array on one device can be exported")

    @property
    def __cuda_array_interface__(self):
        raise ValueError("only an array on one device has this")


class WithGradient(Tensor):
    requires_grad = True

    def __array__(self, dtype=None, copy=None):
        raise RuntimeError("it must be detached first")

    __cuda_array_interface__ = property(__array__)

    def __dlpack_device__(self):
        return self.values.__dlpack_device__()

    def detach(self):
        return self.values


@pytest.mark.parametrize("kind", [Sharded, WithGradient])
def test_a_tensor_serves_as_data_and_as_an_axis(kind):
    curves, axis = np.random.default_rng(0).normal(size=(8, 5)), np.array([0.0, 1, 2, 4, 8])
    assert functional_depth(kind(curves), grid=kind(axis)).tolist() == functional_depth(curves, grid=axis).tolist()
    assert theil_sen(kind(axis), kind(2 * axis)).slope == 2
    assert theil_sen([kind(np.array(value)) for value in axis], 2 * axis).slope == 2
