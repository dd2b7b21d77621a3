"""A back end, and an operation that runs on any of them."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from gpudepth.backends.device import Device, Task
from gpudepth.backends.workspace import Workspace
from gpudepth.errors import BackendWarning
from gpudepth.pickles import stored_as

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_LEAST_BUDGET = 2**16
_LEAST_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Backend:
    name: str
    description: str
    """What it runs on, for a person."""
    device: Device | None = None
    """None for plain NumPy."""
    fallback: "Backend | None" = None
    """What takes over if memory runs out. Only a GPU that `auto` chose has one."""

    @classmethod
    def on(cls, device: Device) -> "Backend":
        return cls(device.name, device.description, device)

    def active(self) -> AbstractContextManager[object]:
        """Returns the context within which to do arithmetic on the arrays that operations give."""
        return nullcontext() if self.device is None else self.device.active()

    def keep(self, array: Any) -> Any:
        """Returns the array where the kernels read it, so that later calls need not upload it again."""
        with self.active():
            return array if self.device is None else self.device.upload(array)

    def spread(self, work: Callable[[Iterator[Task]], None], tasks: Sequence[Task]) -> None:
        """Does what `Device.spread` does. Plain NumPy takes all the tasks in the caller's thread."""
        if self.device is None:
            work(iter(tasks))
            return
        with self.device.active():
            self.device.spread(work, tasks)

    def __reduce__(self) -> tuple[object, ...]:
        """Stores the name alone. A copy is the back end of that name, or else the host's."""
        return stored_as("back end", name=self.name)


@dataclass(frozen=True)
class Operation(Generic[Arguments, Result]):
    """A launch plan and its NumPy form. They give equal counts, and real values that agree to 1e-6."""

    plan: Callable[Concatenate[Workspace, Arguments], Result]
    """One plan calls another through this, within its own workspace."""
    numpy_form: Callable[Arguments, Result]

    def __call__(self, backend: Backend, /, *arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        """Runs the NumPy form, or on a device the plan: again with smaller tiles each time that memory runs out."""
        if (device := backend.device) is None:
            return self.numpy_form(*arguments, **options)
        share = 1.0
        while True:
            try:
                with device.active():
                    return self.plan(Workspace(device, share), *arguments, **options)
            except MemoryError as error:  # CuPy's pool raises a subclass of it
                # Only the text is kept: the error holds the frames, and so the arrays, of the failed try.
                reason = str(error)
            with device.active():
                device.release_unused()  # the driver needs room of its own, for code and for the threads' stacks
                if share * device.memory_budget() <= _LEAST_BUDGET or share < _LEAST_SHARE:
                    break
            share /= 4
        problem = f"{backend.name} cannot hold the data and the smallest tile ({reason})"
        if backend.fallback is None:
            raise MemoryError(f"{problem}; use fewer rows or another back end")
        warnings.warn(f"{problem}, so this step runs on {backend.fallback.name}", BackendWarning, stacklevel=2)
        return self(backend.fallback, *arguments, **options)


def operation(
    numpy_form: Callable[Arguments, Result],
) -> Callable[[Callable[Concatenate[Workspace, Arguments], Result]], Operation[Arguments, Result]]:
    """Makes the plan below it an operation. The plan takes a workspace first, and callers pass a back end there."""
    return lambda plan: Operation(plan, numpy_form)
