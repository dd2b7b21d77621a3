"""The five stages, as lists of steps."""

import os

from tests.hardware.steps import Step
from tests.hardware.summary import ratios

USUAL_SANITIZER = "/usr/local/cuda/bin/compute-sanitizer"
_AT_ONCE = min(8, len(os.sched_getaffinity(0)))
_WEIGHTS = {"agree": 3, "time": 8, "tests": 3, "sanitize": 2}
_SANITIZER_OPTIONS = (
    "--error-exitcode=9",
    "--report-api-errors=no",  # CuPy makes calls that are meant to fail
    "--launch-timeout=0",  # Python is slow to reach CUDA, and the step has a limit of its own
    "--padding=256",  # or an access beyond one array could land in the next
    "--print-limit=20",
)
_TOY_TEST_FILES = ["tests/test_known_answers.py", "tests/backends/test_device_arrays.py", "tests/regions/test_bag.py"]


def share_of_time(stage, remaining):
    """Returns the most that a stage may take of the time that is left. What it does not use goes to later ones."""
    if stage == "prepare":
        return 0.5 if len(remaining) > 1 else 1.0
    return _WEIGHTS[stage] / sum(_WEIGHTS[name] for name in remaining)


def prepare(run, report):
    """Finds the GPU, builds the CPU kernels, and compiles the CUDA ones into CuPy's cache."""
    report.run([Step("gpu", "machine.describe")])
    if report.checks.get("gpu", {}).get("status") != "passed":
        return
    run.machine = report.checks["gpu"]["machine"]
    parts = [Step(f"compile {k + 1}", "machine.compile_kernels", (str(k), str(_AT_ONCE))) for k in range(_AT_ONCE)]
    report.run([Step("cpu kernels", "machine.build_cpu_kernels"), *parts], _AT_ONCE + 1)


def agree(run, report):
    """Runs the self-test, compares each job with the CPU, and draws contours."""
    jobs = [Step(name, "agreement.compare", (name,)) for name in run.jobs]
    report.run([Step("selftest", "agreement.selftest"), Step("contours", "contours.compare"), *jobs], _AT_ONCE)


def time(run, report):
    """Times one thing at a time. Ours on the GPU come first, so that no baseline can use up their time."""
    # A job may take twice its even part of what is left, where the baselines count as two more jobs.
    ours = [
        Step(name, "timing.on_the_gpu", (str(run.scratch), name), share=2 / (len(run.jobs) - place + 2))
        for place, name in enumerate(run.jobs)
    ]
    baselines = [
        Step("cpu", "timing.on_the_cpu", (str(run.scratch), *run.jobs), share=0.45),
        Step("data-depth", "timing.data_depth", tuple(run.jobs), share=0.25),
        Step("cupy", "timing.plain_code", ("cupy", *run.jobs), share=0.5),
        Step("torch", "timing.plain_code", ("torch", *run.jobs)),
    ]
    for step in [Step("ceilings", "machine.measure_ceilings", share=0.2), *ours, *baselines]:
        report.run([step])
        for name in run.jobs:
            if found := ratios(report.checks, name):
                report.add(f"{name}: from device", ratios=found)


def tests(run, report):
    """Runs the test suite's cases on the GPU, a process for each file that has any."""
    report.run([Step("collection", "cases.collect", tuple(_TOY_TEST_FILES if run.is_simulated else ["tests"]), 0.5)])
    files = report.checks.get("collection", {}).get("files", [])
    report.run([Step(file, "cases.run", (file,)) for file in files], _AT_ONCE)


def sanitize(run, report):
    """Runs the self-test under compute-sanitizer, whose status tells whether it found a fault."""
    if run.sanitizer is None:
        report.add("compute-sanitizer", status="skipped", reason="it was not found; name it with --sanitizer")
        return
    sanitizer = (run.sanitizer, *_SANITIZER_OPTIONS)
    steps = [
        Step(tool, "agreement.selftest_with_no_pool", (tool,), wrapper=(*sanitizer, f"--tool={tool}"))
        for tool in ("memcheck", "racecheck")
    ]
    report.run(steps, len(steps))


STAGES = {stage.__name__: stage for stage in (prepare, agree, time, tests, sanitize)}
