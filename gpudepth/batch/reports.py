"""What `--plan` says of a job before it runs, and `batch status` while it does. Neither writes anything."""

import math
import re
from collections import Counter
from typing import Any

from gpudepth.batch.cluster import default_workers
from gpudepth.batch.fingerprint import Fingerprint
from gpudepth.batch.folder import Folder
from gpudepth.batch.job import Job, Placement, check_job
from gpudepth.batch.machine import OwnProcess, default_memory
from gpudepth.batch.output import finished_record, read_job, tiles_of
from gpudepth.batch.runner import Runner, shard_marks
from gpudepth.batch.sources import forget_held
from gpudepth.batch.stages import STAGES, seconds_to_read, stage_label, tiles_by_stage
from gpudepth.errors import InputError
from gpudepth.files.places import absolute, is_url

_LIBRARY_BYTES = 350 * 10**6  # with the kernels' scratch
_REQUESTS_A_FILE = 4  # it is written, read, and removed, and the job first checks its claim
_SECONDS_A_TILE = 0.005


def estimate(job: Job, placement: Placement) -> dict[str, Any]:
    """Returns what the job will take from its start. The seconds are those of one worker such as this machine."""
    check_job(job, placement)
    stored_bytes = sum(Fingerprint.of(path).stored_bytes for path in job.inputs.values())
    machine = placement.machine
    try:
        plan = job.plan()
        memory = machine.memory or default_memory(plan.wanted_memory, OwnProcess(), machine)
        stages = plan.stages(Runner(OwnProcess(), machine, memory), True)
        seconds_a_pass = sum(map(seconds_to_read, plan.inputs))
    finally:
        forget_held()
    workers = placement.shard[1] if placement.shard else placement.workers or default_workers(machine.backend)
    readers = [min(workers, stage.tiles) if stage.is_read_by_each_worker else 1 for stage in stages]
    input_bytes = sum(values.nbytes for values in plan.inputs)
    tiles = sum(stage.tiles for stage in stages)
    requests = sum(count * stage.requests for count, stage in zip(readers, stages, strict=True))
    if is_url(absolute(job.output)):
        requests += _REQUESTS_A_FILE * (tiles + sum(stage.files for stage in stages))
        requests += sum(stage.pieces for stage in stages)
    seconds = sum(stage.seconds + stage.passes * seconds_a_pass for stage in stages) + _SECONDS_A_TILE * tiles
    return {
        "tiles": tiles,
        "bytes_in": min(input_bytes, stored_bytes or input_bytes),
        "passes": math.ceil(round(sum(count * stage.passes for count, stage in zip(readers, stages, strict=True)), 2)),
        "requests": requests,
        "bytes_out": sum(stage.written_bytes for stage in stages),
        "memory": _LIBRARY_BYTES + max(stage.memory for stage in stages),
        "seconds": float(f"{seconds:.2g}"),
        "stages": [{"name": name, "tiles": count} for name, count in tiles_by_stage(stages).items()],
    }


def job_status(output: str) -> dict[str, Any]:
    """Returns how far the job in an output has come. Its tiles are counted, and not read."""
    directory = Folder(absolute(output))
    if not (job := read_job(directory)):
        if "inputs" not in (record := finished_record(directory) or {}):
            raise InputError(f"{output}: no batch job has begun here")
        tiles = record.get("tiles", 0)
        return {"finished": True, "tiles": tiles, "tiles_done": tiles, "stages": [], "missing_shards": []}
    folder = tiles_of(directory, job)
    names = folder.names()
    stages = _stages_so_far(folder, names)
    return {
        "finished": False,
        "tiles": sum(stage["tiles"] for stage in stages),
        "tiles_done": sum(stage["tiles_done"] for stage in stages),
        "stages": stages,
        **_shards(folder, names),
        "failed": bool(job.get("failed")),
    }


def _stages_so_far(folder: Folder, names: list[str]) -> list[dict[str, Any]]:
    """Returns each stage's name, its tiles, and how many of those are done."""
    tiles = {name: int(count) for name, count in (folder.load(STAGES, 0) or {}).items()}
    done = Counter[str]()
    for name in names:
        if stage_label(name) in tiles:
            done[stage_label(name)] += len(folder.tile_numbers(name))
    return [{"name": name, "tiles": count, "tiles_done": min(count, done[name])} for name, count in tiles.items()]


def _shards(folder: Folder, names: list[str]) -> dict[str, Any]:
    """Returns the number of shards, and those that have not ended. Of several splits, the most used counts."""
    counts = [int(found[1]) for name in names if (found := re.fullmatch(shard_marks("begun", r"(\d+)"), name))]
    if not counts:
        return {"missing_shards": []}
    count = max(counts, key=lambda count: len(folder.tile_numbers(shard_marks("begun", count))))
    missing = sorted(set(range(count)) - folder.tile_numbers(shard_marks("ended", count)))
    return {"shards": count, "missing_shards": missing}
