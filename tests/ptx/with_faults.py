"""A GPU that is full, taken or lost to a fork, and an uploader that lacks a wait. test_real_cupy.py runs these."""

import gc
import inspect
import multiprocessing
import re
import warnings
from contextlib import suppress
from unittest.mock import Mock

import cupy
import distributed
import numpy as np
import pytest

import gpudepth
from gpudepth import BackendError, BackendWarning, functional_depth, halfspace_depth
from gpudepth.algorithms.selection import select_backend
from gpudepth.backends import cuda, uploads
from gpudepth.backends.selection import forget_backends
from gpudepth.batch.cluster import Cluster
from gpudepth.batch.runner import Machine
from tests.ptx.driver import machine

RANDOM = np.random.default_rng(0)
MANY_ROWS, LONG = RANDOM.normal(size=(12_000, 4)), RANDOM.normal(size=(100, 3000))
POOL = cupy.get_default_memory_pool()

SMALL_JOBS = [
    lambda **options: halfspace_depth(MANY_ROWS[:300, :3], directions=40, **options),
    lambda **options: halfspace_depth(MANY_ROWS[:300, :2], MANY_ROWS[:100, 2:], **options),
    lambda **options: gpudepth.projection_depth(MANY_ROWS[:1600, :3], directions=20, **options),
    lambda **options: functional_depth(LONG[:30, :1200], **options),
]


@pytest.fixture
def small_gpu(monkeypatch):
    """With no pool, whose blocks would blur the counts of bytes."""
    gc.collect()
    cupy.get_default_memory_pool().free_all_blocks()
    held = sum(len(memory) for memory, gpu in machine.allocations.values() if gpu == 0)
    monkeypatch.setattr(machine, "capacity", held + 250_000)
    machine.forget()

    def allocate(size):
        try:
            return cupy.cuda.MemoryPointer(cupy.cuda.Memory(size), 0)
        except cupy.cuda.runtime.CUDARuntimeError:
            raise cupy.cuda.memory.OutOfMemoryError(size, 0) from None  # as the pool does

    with cupy.cuda.using_allocator(allocate):
        yield held


@pytest.mark.parametrize("job", SMALL_JOBS)
@pytest.mark.parametrize("reported_free", [None, 10**7])
def test_tiles_fit_the_free_memory_or_shrink_until_they_do(small_gpu, monkeypatch, job, reported_free):
    monkeypatch.setattr(machine, "reported_free", reported_free)
    assert job(backend="cuda").tolist() == job(backend="cpu").tolist()
    assert (machine.refusals > 0) == bool(reported_free)
    assert sum(len(memory) for memory, gpu in machine.allocations.values() if gpu == 0) == small_gpu


def test_the_budget_holds_on_a_gpu(small_gpu):
    with gpudepth.configure(memory="100kB"):
        SMALL_JOBS[0](backend="cuda")
    assert 0 < machine.peak - small_gpu < 100_000 + 4 * 300 * 3 * 8


def test_auto_takes_the_cpu_when_the_gpu_is_full(monkeypatch):
    data = np.random.default_rng(1).normal(size=(40_000, 3))
    assert select_backend("auto").name == "cuda:0"
    cupy.get_default_memory_pool().free_all_blocks()
    monkeypatch.setattr(machine, "capacity", 2**18)
    with pytest.warns(BackendWarning, match="cannot hold the data.*runs on cpu"):
        assert (
            halfspace_depth(data, directions=4).tolist() == halfspace_depth(data, directions=4, backend="cpu").tolist()
        )
    with pytest.raises(MemoryError, match=r"cuda:0 cannot hold the data.*another back end"):
        halfspace_depth(data, directions=4, backend="cuda")


@pytest.fixture
def empty_pool():
    gc.collect()
    POOL.free_all_blocks()
    return sum(len(memory) for memory, gpu in machine.allocations.values() if gpu == 0)


def test_scratch_leaves_the_pool_and_the_callers_arrays_stay(empty_pool, monkeypatch):
    kept, before = cupy.asarray(MANY_ROWS), POOL.free_bytes()
    expected = halfspace_depth(kept, directions=40).tolist()
    assert POOL.free_bytes() > before + 1_000_000
    POOL.free_all_blocks()
    monkeypatch.setattr(cuda, "_MOST_UNUSED_BYTES", 100_000)
    found = halfspace_depth(kept, directions=40)
    assert POOL.free_bytes() < before + 1_000_000
    assert found.tolist() == expected
    assert kept.tolist() == MANY_ROWS.tolist()


def test_the_copy_of_a_large_input_is_not_left_in_the_pool(empty_pool, monkeypatch):
    monkeypatch.setattr(cuda, "_MOST_UNUSED_BYTES", 100_000)
    data, before = np.tile(MANY_ROWS, 4), POOL.total_bytes()
    halfspace_depth(data, data[:9], directions=4, backend="cuda")
    assert POOL.total_bytes() < before + data.nbytes / 2


def test_a_launch_that_lacks_memory_gets_what_the_pool_held(empty_pool, monkeypatch):
    monkeypatch.setattr(machine, "capacity", empty_pool + 10**7)
    monkeypatch.setattr(machine, "stack_bytes", 2 * 10**6)
    other = cupy.cuda.Stream()
    with other:  # the pool keeps this block for that stream alone, so that no array splits it
        cupy.empty(9 * 10**6, np.uint8)
    assert SMALL_JOBS[0](backend="cuda").tolist() == SMALL_JOBS[0](backend="cpu").tolist()


def test_auto_takes_the_cpu_when_no_launch_has_room(monkeypatch):
    assert select_backend("auto").name == "cuda:0"
    monkeypatch.setattr(machine, "stack_bytes", 2 * machine.capacity)
    with pytest.warns(BackendWarning, match="out of memory.*runs on cpu"):
        assert functional_depth(LONG).tolist() == functional_depth(LONG, backend="cpu").tolist()


@pytest.mark.filterwarnings("ignore:Using synchronous transfer")  # CuPy's own, for small arrays
def test_uploads_need_no_pinned_memory(small_pieces, monkeypatch):
    cupy.cuda.Device().synchronize()
    cupy.get_default_pinned_memory_pool().free_all_blocks()
    monkeypatch.setattr(machine, "can_pin", False)
    assert functional_depth(LONG, backend="cuda").tolist() == functional_depth(LONG, backend="cpu").tolist()


@pytest.mark.parametrize(("state", "value"), [("capacity", 0), ("is_taken", True)])
def test_a_gpu_that_was_full_or_taken_at_first_is_chosen_later(empty_pool, monkeypatch, state, value):
    forget_backends()
    with monkeypatch.context() as patch:
        patch.setattr(machine, state, value)
        with pytest.warns(BackendWarning, match="not used for this call"):
            assert select_backend("auto").name == "cpu"
    assert select_backend("auto").name == "cuda:0"


def choice_and_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return f"{functional_depth(LONG, details=True).backend}: {caught[0].message}"


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_takes_the_cpu():
    assert select_backend("auto").name == "cuda:0"
    with multiprocessing.get_context("fork").Pool(1) as children:
        assert re.match("cpu: .*does not survive a fork", children.apply(choice_and_warning))
        with pytest.raises(BackendError, match="does not survive a fork"):
            children.apply(halfspace_depth, [[1, 2]], {"backend": "cuda:0"})


@pytest.mark.parametrize("backend", ["auto", "cuda", "cuda:1"])
def test_a_worker_makes_a_context_on_its_own_gpu_alone(backend, tmp_path, monkeypatch):
    monkeypatch.setattr("gpudepth.batch.cluster._ranks", lambda workers: {"0": 1})
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    options = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "processes": False,
        "protocol": "tcp",
        "local_directory": tmp_path,
    }
    machine.contexts.clear()
    with distributed.Client(**options, **loopback) as client, Cluster(client, Mock()) as cluster:
        [(_, result)] = cluster.run([(0, lambda gpu: {"depths": SMALL_JOBS[0](backend=gpu.name)})], Machine(backend))
    assert result["backend"] == "cuda:1"
    assert machine.contexts == {1}


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr("gpudepth.algorithms.curves.ensembles.MOST_COPIED_CELLS", 100 * 300)
    monkeypatch.setattr(cuda, "LEAST_PINNED_BYTES", 1)
    for module in (cuda, uploads):
        monkeypatch.setattr(module, "PIECE_BYTES", 250_000)


def upload_two_tables():
    device = select_backend("cuda").device
    with device.active():
        return [device.upload(table) for table in (LONG, LONG + 1)]


def stream_tiles():
    """A launch has just used the memory that the pool then hands out for the first tile."""
    device = select_backend("cuda").device
    with device.active():
        device.full(LONG[:10].shape, 0)
        for _, [tile] in device.streamed(iter(range(0, 50, 10)), lambda first: [LONG[first : first + 10]]):
            tile.fill(0)


# Each wait of the uploader, what is left without it, a job that needs it, and what the simulator then says.
WAITS = [
    ("self._pinned:\n            has_been_read.synchronize()", "():\n            pass", upload_two_tables, "pinned"),
    ("has_been_read.synchronize()\n            if", "if", upload_two_tables, "pinned"),
    ("self._stream.wait_event(is_free)", "pass", stream_tiles, "may overwrite"),
    ("in arrays], launches.record()", "in arrays], self._stream.record()", stream_tiles, "may overwrite"),
    ("(self._latest, launches.record())", "(self._latest, self._stream.record())", stream_tiles, "may overwrite"),
    ("launches.wait_event(self._stream.record())", "pass", stream_tiles, "may still be uploading"),
]


@pytest.mark.parametrize(("wait", "without", "job", "told"), WAITS)
def test_the_loss_of_any_wait_is_noticed(empty_pool, small_pieces, monkeypatch, capsys, wait, without, job, told):
    job()
    source, names = inspect.getsource(uploads), {}
    assert source.count(wait) == 1
    exec(source.replace(wait, without), names)
    monkeypatch.setattr(cuda, "Uploader", names["Uploader"])
    names["PIECE_BYTES"] = uploads.PIECE_BYTES
    with pytest.raises(BackendError, match="cuda:0 failed"):
        job()
    assert told in capsys.readouterr().err
    with suppress(cupy.cuda.runtime.CUDARuntimeError):  # the job may have left further faults
        cupy.cuda.Device().synchronize()


def test_every_wait_of_the_uploader_is_among_those():
    pattern = r"\.(?:synchronize|wait_event)\("
    listed = " ".join(wait for wait, *_ in WAITS)
    assert len(re.findall(pattern, inspect.getsource(uploads))) == len(re.findall(pattern, listed))
