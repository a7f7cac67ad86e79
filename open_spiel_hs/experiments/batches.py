"""Runs a batch of jobs, keeping each result as it comes so that none is ever lost."""

import contextlib
import dataclasses
import json
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from pathlib import Path

from open_spiel_hs.base import paths, storage
from open_spiel_hs.errors import FileError, warn
from open_spiel_hs.experiments.executors import Task, run_tasks
from open_spiel_hs.experiments.jobs import Curve, Job, Measurement, run_job
from open_spiel_hs.experiments.sources import OtherGameError

FORMAT = storage.Format("job", 1)


def run_jobs(
    jobs: Sequence[Job],
    output_dir: paths.PathLike | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Curve]:
    """Returns a curve for each job, in order. A job that fails gets one that says why."""
    folder = None if output_dir is None else paths.make_folder(paths.as_path(output_dir) / "jobs")
    files = [folder / f"{d}.json" if folder and (d := job.key()) else None for job in jobs]
    curves = {i: curve for i, job in enumerate(jobs) if (curve := _read(files[i], job))}

    def finish(index: int, curve: Curve) -> None:
        curves[index] = curve
        if (path := files[index]) and curve.status != "failed":
            try:
                storage.write_text(path, json.dumps(FORMAT.header() | dataclasses.asdict(curve)))
            except FileError as error:
                warn(f"A finished job will not be kept for a later run. {error}")
        if progress:
            progress(len(curves), len(jobs))

    if progress:
        progress(len(curves), len(jobs))
    tasks = [
        Task(i, run_job, job) for i, job in enumerate(jobs) if i not in curves and job.portable
    ]
    with contextlib.closing(run_tasks(tasks, executor, workers)) as results:
        for task, result in results:
            if isinstance(result, OtherGameError):
                warn(f"A job runs in this process, since on its worker {result}")
                continue
            finish(
                task.number,
                result if isinstance(result, Curve) else jobs[task.number].failed(result),
            )
    for index, job in enumerate(jobs):
        if index not in curves:
            try:
                curve = run_job(job)
            except Exception as error:
                curve = job.failed(error)
            finish(index, curve)
    return [curves[index] for index in range(len(jobs))]


def _read(path: Path | None, job: Job) -> Curve | None:
    """A kept result. One that is missing or damaged is simply run again."""
    if path is None:
        return None
    try:
        content = storage.read_json(path, FORMAT)
        with storage.interpreting(path):
            points = tuple(Measurement(int(t), *map(float, rest)) for t, *rest in content["points"])
            about = str(content["status"]), str(content["note"]), float(content["setup_seconds"])
    except FileError:
        return None
    return Curve(job.source.label, job.label, *about, points)
