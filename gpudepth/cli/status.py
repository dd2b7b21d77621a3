"""What each failure is told as, and the exit status that goes with it."""

from gpudepth.errors import (
    BackendError,
    ChangedJobError,
    GraphicsError,
    InputError,
    MissingExtraError,
    ServiceError,
    Terminated,
)

FAILURES = (InputError, BackendError, GraphicsError, MissingExtraError, MemoryError, ServiceError)


def explained(error: BaseException) -> tuple[str, int]:
    if isinstance(error, KeyboardInterrupt):
        return ("terminated", 143) if isinstance(error, Terminated) else ("interrupted", 130)
    status = 3 if isinstance(error, ChangedJobError) else 4 if isinstance(error, ServiceError) else 1
    return " ".join(str(error).splitlines()) or "out of memory", status
