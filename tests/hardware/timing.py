"""The steps that time the jobs: ours on the GPU and on the CPU, plain GPU code, and data-depth."""

import statistics
import time
from collections import defaultdict
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import numpy as np

from gpudepth.arrays import load_cupy, to_host
from gpudepth.backends.cuda import CudaDevice
from tests.hardware.checks import SkippedError, UnfinishedError, checking, is_simulated, seconds_left
from tests.hardware.jobs import JOBS
from tests.hardware.machine import seconds_of
from tests.hardware.plain import Library

_SHARES, _TOY_SHARES = (1 / 64, 1 / 8, 1.0), (1 / 8, 1.0)
_MARGIN = 1.3  # a run may take this many times what was foreseen
_MOST_RUNS, _ENOUGH_SECONDS = 6, 3
_PEER_QUERIES = 2


class Timing:
    """Times a call on a 64th of a job's data, then on an 8th and on all, as far as it foresees that time allows.

    Each size replaces the figures of the one before. So a slow call cannot use up the time of others, and one that is
    stopped leaves an estimate.
    """

    def __init__(self, job, tell, allowed, wait=lambda: None):
        self._job, self._tell, self._wait = job, tell, wait
        self._deadline = time.monotonic() + allowed
        self._points = [(0.0, 0.0)]
        """Each share of the data that has been timed, with its seconds."""
        self.share, self.result = 0.0, None

    def sizes(self, prepare):
        """Yields the data of each size once it is timed. `prepare` takes them, is not timed, and returns the call."""
        shares = _TOY_SHARES if is_simulated() else _SHARES
        for share in shares if self._job.grows_with_data else shares[-1:]:
            if self.share and not self._has_time_for(self.seconds(share)):
                return
            data = self._job.data("full", share)
            call = partial(self._keep, prepare(data))
            if not self.share:
                call()  # it compiles, and loads what is loaded late
            times = [seconds_of(call, self._wait)]
            while share == 1 and self._is_worth_repeating(times):
                times.append(seconds_of(call, self._wait))
            self.share = share
            self._points.append((share, statistics.median(times[1:] or times)))
            self._tell(shape=data.shape, runs=times, seconds=self.seconds(), is_extrapolated=share < 1)
            yield data

    def seconds(self, share=1.0):
        """Returns the time for a share of the data, on the line through the last two that were timed."""
        (earlier_share, earlier), (last_share, last) = self._points[-2:]
        return last + max(0, last - earlier) * (share - last_share) / (last_share - earlier_share)

    def _has_time_for(self, seconds):
        return time.monotonic() + _MARGIN * seconds < self._deadline

    def _is_worth_repeating(self, times):
        is_enough = is_simulated() or len(times) == _MOST_RUNS or sum(times) > _ENOUGH_SECONDS
        return not is_enough and self._has_time_for(times[-1])

    def _keep(self, call):
        self.result = call()


def _answer_path(folder, name, share):
    return Path(folder, f"{name}-{round(1 / share)}.npy")


def on_the_gpu(folder, name):
    """Times one job and its kernels, and leaves its answers in the folder, for the CPU's to be compared with."""
    job, cupy = JOBS[name], load_cupy()
    wait = cupy.cuda.runtime.deviceSynchronize
    for way, put, share_of_time in [("from host", np.asarray, 0.5), ("from device", cupy.asarray, 0.9)]:
        with checking(f"{name}: {way}") as tell:
            timing = Timing(job, tell, share_of_time * seconds_left(), wait)
            for data in timing.sizes(lambda data, put=put: partial(job.run, put(data), "cuda")):
                np.save(_answer_path(folder, f"{name} {way}", timing.share), to_host(timing.result))
                tell(input_bytes=data.nbytes, output_bytes=timing.result.nbytes, operations=job.operations(data))
            if timing.share < 1:
                raise UnfinishedError(f"no time for the full size; try --stage time --job {name}")
    with checking(f"{name}: kernels") as tell:
        if timing.share < 1 or _MARGIN * timing.seconds() > seconds_left():
            raise SkippedError("the job did not run at full size, or there is no time to run it again")
        tell(kernels=_kernel_times(partial(job.run, cupy.asarray(job.data("full")), "cuda")))


def _kernel_times(call):
    """Returns the launches of each of our kernels and their seconds by CUDA's events, the slowest first."""
    cuda, find_kernel, events = load_cupy().cuda, CudaDevice._kernel, defaultdict(list)

    def find_timed_kernel(device, signature):
        kernel = find_kernel(device, signature)

        def launch(*arguments):
            start, end = cuda.Event(), cuda.Event()
            start.record()
            kernel(*arguments)
            end.record()
            events[signature.name].append((start, end))

        return launch

    with patch.object(CudaDevice, "_kernel", find_timed_kernel):
        call()
    seconds = {name: sum(cuda.get_elapsed_time(*pair) for pair in pairs) / 1000 for name, pairs in events.items()}
    slowest_first = sorted(seconds, key=seconds.get, reverse=True)
    return {name: {"launches": len(events[name]), "seconds": seconds[name]} for name in slowest_first}


def _in_turn(names):
    """Yields each name with its part of the time that is left."""
    for place, name in enumerate(names):
        yield name, 0.9 * seconds_left() / (len(names) - place)


def on_the_cpu(folder, *names):
    """Times the jobs on the CPU, and compares each answer with the GPU's of the same size."""
    for name, allowed in _in_turn(names):
        job = JOBS[name]
        with checking(f"{name}: cpu") as tell:
            timing = Timing(job, tell, allowed)
            for data in timing.sizes(lambda data, job=job: partial(job.run, data, "cpu")):
                for way in ("from host", "from device"):
                    if (path := _answer_path(folder, f"{name} {way}", timing.share)).exists():
                        job.compare(np.load(path), timing.result)
                        tell(agreed_with_gpu_at=data.shape)


def _torch_with_gpu():
    if find_spec("torch") is None:
        raise SkippedError("PyTorch is not installed")
    torch = import_module("torch")
    if not torch.cuda.is_available():
        raise SkippedError("PyTorch has no GPU")
    return torch


def _plain_call(job, library, data):
    return partial(job.plain, library, library.put(data), **job.options_for(data))


def plain_code(package, *names):
    """Times the jobs as a user would write them in CuPy or PyTorch, on arrays that are on the GPU already."""
    with checking(package):
        if package == "torch":
            torch = _torch_with_gpu()
            library, wait = Library.of_torch(torch, "cuda"), torch.cuda.synchronize
        else:
            library, wait = Library.like_numpy(load_cupy()), load_cupy().cuda.runtime.deviceSynchronize
        for name, allowed in _in_turn([name for name in names if JOBS[name].plain]):
            with checking(f"{name}: {package}") as tell:
                list(Timing(JOBS[name], tell, allowed, wait).sizes(partial(_plain_call, JOBS[name], library)))


def peer_call(job, data):
    """Returns a call of data-depth's CUDA path on a few queries. It takes one query at a time."""
    model = import_module("depth.model").DepthEucl().load_dataset(data, CUDA=True)
    options = {"solver": "simplerandom", "NRandom": len(job.options_for(data)["directions"]), "CUDA": True}
    return partial(getattr(model, job.peer), data[:_PEER_QUERIES], **options)


def data_depth(*names):
    """Times data-depth's CUDA path on a few queries, and scales that up to all of them."""
    with checking("data-depth"):
        if find_spec("depth") is None:
            raise SkippedError("data-depth is not installed")
        wait = _torch_with_gpu().cuda.synchronize
        for name, allowed in _in_turn([name for name in names if JOBS[name].peer]):
            with checking(f"{name}: data-depth") as tell:
                timing = Timing(JOBS[name], tell, allowed, wait)
                for _ in timing.sizes(partial(peer_call, JOBS[name])):
                    for_all_queries = timing.seconds() * JOBS[name].full[0] / _PEER_QUERIES
                    tell(queries=_PEER_QUERIES, seconds=for_all_queries, is_extrapolated=True)
