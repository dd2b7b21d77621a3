"""The ratios of the times, and the short table that a run ends with."""

import textwrap
from collections import Counter

LEAST_GAIN, MOST_GAP = 10, 3
"""The aims: this many times as fast as plain GPU code, and within that many times of the floor."""
_TIMES = ("from host", "from device", "cpu", "cupy", "torch", "data-depth")
_RATIOS = {"plain_over_ours": "plain/ours", "host_over_floor": "host/floor", "device_over_floor": "dev/floor"}
_MOST_PROBLEMS = 15
_LONGEST_LINE = 250


def ratios(checks, job):
    """Returns the floors and the ratios that the checks so far allow, for a job that has run at full size.

    The floor is the time to read the input and write the result once, or to project the data on the directions in
    float32, whichever is longer. From the host, it is at least the time that the bus takes.
    """
    host, device, *plain = (checks.get(f"{job}: {way}", {}) for way in ("from host", "from device", "cupy", "torch"))
    bandwidth, arithmetic, found = checks.get("bandwidth", {}), checks.get("arithmetic", {}), {}
    if device.get("status") != "passed":
        return found
    if times := [check["seconds"] for check in plain if "seconds" in check]:
        found["plain_over_ours"] = min(times) / device["seconds"]
        found["beats_plain_code"] = found["plain_over_ours"] >= LEAST_GAIN
    if bandwidth.get("status") == arithmetic.get("status") == "passed":
        given, returned = device["input_bytes"], device["output_bytes"]
        floor = max((given + returned) / bandwidth["device"], device["operations"] / arithmetic["float32"])
        found |= {"device_floor_seconds": floor, "device_over_floor": device["seconds"] / floor}
        found["is_near_floor"] = found["device_over_floor"] <= MOST_GAP
        if host.get("status") == "passed":
            floor = max(floor, given / bandwidth["upload"] + returned / bandwidth["download"])
            found |= {"host_floor_seconds": floor, "host_over_floor": host["seconds"] / floor}
    return found


def _row(title, cells):
    return f"{title:18}" + "".join(f"{cell:>12}" for cell in cells)


def _time_cell(check):
    if check.get("status") == "failed":
        return "FAILED"
    if "seconds" not in check:
        return "-"
    return f"~{check['seconds']:.3g}" if check["is_extrapolated"] else f"{check['seconds']:.3g}"


def _time_lines(jobs, checks):
    lines = ["", _row("seconds", [*_TIMES, *_RATIOS.values()])]
    for job in jobs:
        found = ratios(checks, job)
        times = [_time_cell(checks.get(f"{job}: {way}", {})) for way in _TIMES]
        lines.append(_row(job, [*times, *(f"{found[name]:.1f}" if name in found else "-" for name in _RATIOS)]))
    lines.append(f"~ is extrapolated. The aims: plain/ours of {LEAST_GAIN} or more, and {MOST_GAP} floors at most.")
    if (rates := checks.get("bandwidth", {})).get("status") == "passed":
        lines.append(
            f"Bandwidth in GB/s: {rates['device'] / 1e9:.4g} on the GPU, {rates['upload'] / 1e9:.3g} up to it."
        )
    return lines


def summary(run, reports):
    gpu = run.machine["gpu"] if run.machine else "No GPU works here"
    lines = ["", f"{gpu}. This run was SIMULATED: its times mean nothing." if run.is_simulated else gpu]
    for report in reports.values():
        counts = Counter(check["status"] for check in report.checks.values())
        listed = ", ".join(f"{count} {status}" for status, count in counts.items())
        lines.append(f"{report.stage:10}{report.status:12}{report.seconds:5.0f} s   checks: {listed}")
        if skipped := [name for name, check in report.checks.items() if check["status"] == "skipped"]:
            lines.append(f"{'':10}skipped: {textwrap.shorten(', '.join(skipped), _LONGEST_LINE)}")
    for status in ("failed", "unfinished"):
        problems = [
            f"{status}: {report.stage}: {name}: {check.get('reason', 'it was under way')}"
            for report in reports.values()
            for name, check in report.checks.items()
            if check["status"] == status
        ]
        lines += [textwrap.shorten(problem, _LONGEST_LINE) for problem in problems[:_MOST_PROBLEMS]]
    if "time" in reports and run.machine:
        lines += _time_lines(run.jobs, reports["time"].checks)
    return "\n".join([*lines, f"The results are in {run.out}."])
