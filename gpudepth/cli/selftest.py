"""`gpudepth selftest`."""

import platform
import time
from typing import Any

import click

from gpudepth import __version__
from gpudepth.algorithms.crosscheck import disagreement, jobs
from gpudepth.algorithms.jobs import Job
from gpudepth.algorithms.selection import select_backend
from gpudepth.backends.cuda import gpu_count
from gpudepth.backends.operation import Backend
from gpudepth.cli.help import HelpfulCommand
from gpudepth.errors import BackendError
from gpudepth.settings import thread_count

_QUERIES = 200
_KINDS = ("cpu", "cuda")


@click.command(cls=HelpfulCommand, epilog="gpudepth selftest --require cuda")
@click.option("--rows", type=click.IntRange(1), default=20_000, metavar="N", help="Each test's rows. [default: 20000]")
@click.option(
    "--directions", type=click.IntRange(1), default=32, metavar="K", help="Each test's directions. [default: 32]"
)
@click.option(
    "--require",
    "required",
    type=click.Choice(_KINDS),
    multiple=True,
    help="Fail unless this back end ran and agreed. It may be repeated.",
)
@click.pass_context
def selftest(context: click.Context, rows: int, directions: int, required: tuple[str, ...]) -> None:
    """Check that this machine gives the right results.

    It runs every algorithm on each back end that it finds, which is the CPU and any GPUs. It compares the results with
    those of plain NumPy code, and prints the times.
    """
    click.echo(
        f"gpudepth {__version__}, Python {platform.python_version()}, {platform.machine()}, {thread_count()} threads\n"
    )
    reference = select_backend("numpy")
    click.echo(f"{'numpy':8}{reference.description}")
    backends, absent = _find_backends()
    for name, reason in absent.items():
        if name.partition(":")[0] in required:
            raise BackendError(f"the {name} back end is required, but is not available: {reason}")
    click.echo(f"\n{f'{rows:,} rows, in ms':40}" + "".join(f"{b.name:>12}" for b in [reference, *backends]))
    failures: list[str] = []
    for job in jobs(rows, min(rows, _QUERIES), directions):
        expected, seconds = _timed(job, reference)
        cells = [f"{1000 * seconds:.1f}", *(_checked(job, backend, expected, failures) for backend in backends)]
        click.echo(f"{job.name:40}" + "".join(f"{cell:>12}" for cell in cells))
    if failures:
        click.echo("\n" + "\n".join(failures))
    elif not backends:
        click.echo("\nOnly NumPy is here: nothing was compared.")
    elif absent:
        click.echo(f"\nAgreed with NumPy: {', '.join(backend.name for backend in backends)}.")
    else:
        click.echo("\nEvery back end agrees with NumPy.")
    for name, reason in absent.items():
        click.echo(f"Not tried: {name} ({reason}).")
    context.exit(1 if failures else 0)


def _find_backends() -> tuple[list[Backend], dict[str, str]]:
    """Names each back end. Returns those that are available, and by name why each of the others is not."""
    backends = []
    absent = {}
    try:
        gpus = [f"cuda:{number}" for number in range(gpu_count())]
    except BackendError:
        gpus = ["cuda"]  # selecting it gives the reason
    for name in ["cpu", *gpus]:
        try:
            backend = select_backend(name)
        except BackendError as error:
            absent[name] = str(error.__cause__)
            click.echo(f"{name:8}not available: {absent[name]}")
        else:
            click.echo(f"{name:8}{backend.description}")
            backends.append(backend)
    return backends, absent


def _checked(job: Job, backend: Backend, expected: Any, failures: list[str]) -> str:
    """Returns the table's cell for a job on a back end, and adds to `failures` if it disagrees with NumPy."""
    try:
        failure = disagreement(job.run(backend), expected, job.tolerance)  # this run also compiles
        result, seconds = _timed(job, backend)
        failure = failure or disagreement(result, expected, job.tolerance)
    except Exception as error:  # whatever a GPU's driver raises is a finding
        failure = f"{type(error).__name__}: {error}"
    if failure is None:
        return f"{1000 * seconds:.1f}"
    failures.append(f"FAILED on {backend.name}: {job.name}: {failure}")
    return "FAILED"


def _timed(job: Job, backend: Backend) -> tuple[Any, float]:
    start = time.perf_counter()
    return job.run(backend), time.perf_counter() - start
