import shutil
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

import click

from tests.hardware import stages
from tests.hardware.jobs import JOBS
from tests.hardware.steps import Report, Run
from tests.hardware.summary import summary

SECONDS, SIMULATED_SECONDS = 540, 3600


def run_stage(run, report, seconds):
    report.begin(seconds)
    try:
        if report.stage == "prepare" or run.machine:
            stages.STAGES[report.stage](run, report)
        else:
            report.add("gpu", status="failed", reason="no GPU works here; prepare.json says why")
    except Exception as error:  # a fault of the check itself must not cost the later stages
        report.add("the stage", status="failed", reason=repr(error), output=traceback.format_exc())
    report.end()


@click.command()
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), required=True, help="The folder for results.")
@click.option("--stage", "chosen", type=click.Choice(list(stages.STAGES)), multiple=True, help="All by default.")
@click.option("--job", "jobs", type=click.Choice(list(JOBS)), multiple=True, help="All by default.")
@click.option(
    "--seconds", type=click.FloatRange(min=0, min_open=True), help=f"The limit of the whole run; by default {SECONDS}."
)
@click.option("--sanitizer", type=click.Path(exists=True, resolve_path=True), help="The path of compute-sanitizer.")
@click.option("--simulate", is_flag=True, help="Run at toy size on the simulator. The times then mean nothing.")
def check(out, chosen, jobs, seconds, sanitizer, simulate):
    """Check and time gpudepth on this machine's GPU. The stage `prepare` always runs, as the others need it."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the steps are ended too
    end = time.monotonic() + (seconds or (SIMULATED_SECONDS if simulate else SECONDS))
    if not simulate:
        sanitizer = sanitizer or shutil.which("compute-sanitizer") or shutil.which(stages.USUAL_SANITIZER)
    names = [name for name in stages.STAGES if name == "prepare" or name in (chosen or stages.STAGES)]
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        run = Run(out, Path(scratch), list(jobs or JOBS), sanitizer, simulate)
        reports = {name: Report(name, run) for name in names}
        for place, name in enumerate(names):
            run_stage(run, reports[name], stages.share_of_time(name, names[place:]) * (end - time.monotonic()))
    click.echo(summary(run, reports))
    sys.exit(0 if all(report.status == "passed" for report in reports.values()) else 1)


check()
