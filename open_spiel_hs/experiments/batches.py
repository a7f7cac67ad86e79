"""Runs a batch of jobs, keeping each result as it comes so that none is ever lost."""

import contextlib
import dataclasses
import json
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, as_completed
from pathlib import Path

from open_spiel_hs.base import paths, storage
from open_spiel_hs.errors import FileError, warn
from open_spiel_hs.experiments.executors import local_processes
from open_spiel_hs.experiments.jobs import Curve, Job, Measurement, run_job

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
    portable = {i: job for i, job in enumerate(jobs) if i not in curves and job.portable}
    with contextlib.closing(_run_portable(portable, executor, workers)) as results:
        for index, curve in results:
            finish(index, curve)
    for index, job in enumerate(jobs):
        if index not in curves:
            try:
                curve = run_job(job)
            except Exception as error:
                curve = job.failed(error)
            finish(index, curve)
    return [curves[index] for index in range(len(jobs))]


def _run_portable(
    jobs: dict[int, Job], executor: Executor | None, workers: int | None
) -> Generator[tuple[int, Curve], None, None]:
    if executor is not None:
        for index, result in _outcomes(jobs, executor):
            yield index, result if isinstance(result, Curve) else jobs[index].failed(result)
        return
    # A worker that dies takes its pool's other jobs with it, so those run again, each on its own.
    batches = [jobs] if jobs else []
    while batches:
        batch = batches.pop()
        with local_processes(workers if len(batch) > 1 else 1) as pool:
            for index, result in _outcomes(batch, pool):
                if isinstance(result, BrokenExecutor) and len(batch) > 1:
                    batches.append({index: jobs[index]})
                else:
                    yield index, result if isinstance(result, Curve) else jobs[index].failed(result)


def _outcomes(
    jobs: dict[int, Job], executor: Executor
) -> Iterator[tuple[int, Curve | BaseException]]:
    futures = {}
    try:
        for index, job in jobs.items():
            try:
                futures[executor.submit(run_job, job)] = index
            except BrokenExecutor as error:
                yield index, error
        for future in as_completed(futures):
            outcome: Curve | Exception
            try:
                outcome = future.result()
            except Exception as error:
                outcome = error
            yield futures[future], outcome
    finally:
        for future in futures:
            future.cancel()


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
