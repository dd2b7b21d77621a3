"""A step's process: `python -m tests.hardware.checks MODULE.FUNCTION ARGUMENT...`, and how it tells what it finds."""

import faulthandler
import json
import os
import sys
import time
import traceback
import warnings
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path

from gpudepth.errors import DataWarning

_LONGEST_REASON = 1000


class SkippedError(Exception):
    """The machine lacks something that the check can do without."""


class UnfinishedError(Exception):
    """There is no time for the rest of the check."""


def is_simulated():
    return "tests.ptx.driver" in sys.modules


def seconds_left():
    """Returns the time until this process will be stopped. All the processes of a machine share the clock."""
    return float(os.environ["HARDWARE_DEADLINE"]) - time.monotonic()


def tell(name, **facts):
    """Adds facts to the check of that name, at once."""
    with Path(os.environ["HARDWARE_CHECKS"]).open("a", encoding="utf-8") as file:
        file.write(json.dumps({"name": name, **facts}, allow_nan=False) + "\n")


@contextmanager
def checking(name):
    """Makes a check that passes unless its block raises, and gives a function that adds facts to it."""
    tell(name, status="unfinished")
    try:
        yield partial(tell, name)
    except SkippedError as error:
        tell(name, status="skipped", reason=str(error))
    except UnfinishedError as error:
        tell(name, reason=str(error))
    except Exception as error:
        traceback.print_exc()
        tell(name, status="failed", reason=f"{type(error).__name__}: {error}"[:_LONGEST_REASON])
    else:
        tell(name, status="passed")


def main():
    faulthandler.enable()
    faulthandler.dump_traceback_later(max(1, seconds_left() - 1))  # so that the log shows where it hung
    warnings.simplefilter("ignore", DataWarning)
    module, function = sys.argv[1].split(".")
    getattr(import_module(f"tests.hardware.{module}"), function)(*sys.argv[2:])


if __name__ == "__main__":
    main()
