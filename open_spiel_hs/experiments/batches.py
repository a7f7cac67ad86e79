"""Runs a batch of jobs, and keeps each result in a file as it comes so that none is ever lost."""

import abc
import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Generic, TypeVar

from open_spiel_hs.base import storage
from open_spiel_hs.errors import FileError, InputError, warn
from open_spiel_hs.experiments.executors import Task, run_tasks
from open_spiel_hs.experiments.sources import OtherGameError

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


class Batch(abc.ABC, Generic[_Job, _Result]):
    """One kind of job: how to run it, and how to keep its result as JSON."""

    file_format: storage.Format

    @abc.abstractmethod
    def task(self, number: int, job: _Job) -> Task:
        """The call that does a job. Raises `InputError` if the job cannot be done."""

    @abc.abstractmethod
    def failed(self, job: _Job, error: BaseException) -> _Result:
        """The result that says why a job failed."""

    @abc.abstractmethod
    def kept_file(self, job: _Job) -> Path | None:
        """Where a job's result is kept, if anywhere."""

    @abc.abstractmethod
    def to_json(self, result: _Result) -> dict[str, Any] | None:
        """What to keep of a result, or None if its job should run again next time."""

    @abc.abstractmethod
    def from_json(self, job: _Job, content: dict[str, Any]) -> _Result | None:
        """A kept result, or None if it no longer serves."""

    def portable(self, job: _Job) -> bool:
        """Whether a job can be sent to another process."""
        return True

    def run(
        self,
        jobs: Sequence[_Job],
        executor: Executor | None,
        workers: int | None,
        progress: Callable[[int, int], None] | None,
    ) -> list[_Result]:
        """Returns a result for each job, in order. Only those that were not kept are run."""
        files = [self.kept_file(job) for job in jobs]
        results = {n: kept for n, job in enumerate(jobs) if (kept := self._read(job, files[n]))}
        report = progress or (lambda done, total: None)

        def finish(number: int, outcome: Any) -> None:
            if isinstance(outcome, BaseException):
                results[number] = self.failed(jobs[number], outcome)
            else:
                results[number] = outcome
                self._keep(outcome, files[number])
            report(len(results), len(jobs))

        def tasks(numbers: list[int]) -> Iterator[Task]:
            for number in numbers:
                try:
                    yield self.task(number, jobs[number])
                except InputError as error:
                    finish(number, error)

        report(len(results), len(jobs))
        to_send = [n for n, job in enumerate(jobs) if n not in results and self.portable(job)]
        with contextlib.closing(run_tasks(tasks(to_send), executor, workers)) as outcomes:
            for task, outcome in outcomes:
                if isinstance(outcome, OtherGameError):
                    warn(f"A job runs in this process, since on its worker {outcome}")
                else:
                    finish(task.number, outcome)
        for task in tasks([number for number in range(len(jobs)) if number not in results]):
            try:
                outcome = task()
            except Exception as error:  # One job's failure must not cost the others.
                outcome = error
            finish(task.number, outcome)
        return [results[number] for number in range(len(jobs))]

    def _keep(self, result: _Result, path: Path | None) -> None:
        if path is not None and (content := self.to_json(result)) is not None:
            try:
                storage.write_text(path, json.dumps(self.file_format.header() | content))
            except FileError as error:
                warn(f"A finished job will not be kept for a later run. {error}")

    def _read(self, job: _Job, path: Path | None) -> _Result | None:
        """Returns a kept result. One that is missing or damaged is simply run again."""
        if path is not None:
            with contextlib.suppress(FileError), storage.interpreting(path):
                return self.from_json(job, storage.read_json(path, self.file_format))
        return None
