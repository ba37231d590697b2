"""Running many fits, across threads or a cluster, and keeping each as it finishes."""

import os
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any

from sven_ppl.data.sharding import worker_of_each_thread
from sven_ppl.posterior.result import Posterior
from sven_ppl.support.messages import InputError, Kind, Message, warn
from sven_ppl.support.phrases import listing, plural, quote
from sven_ppl.support.progress import Progress
from sven_ppl.support.threads import in_parallel, thread_count, use_threads
from sven_ppl.traits.folder import TraitFolder
from sven_ppl.traits.result import not_fitted
from sven_ppl.traits.worker import Outcome, Stamp, Worker, reason_of

#: More distinct warnings would bury each other. Each fit keeps its own in its notes.
_MOST_WARNINGS = 20

#: By name: the fits, and the reasons for the failures.
Results = tuple[dict[Hashable, Posterior], dict[Hashable, Message]]


def run_all(
    jobs: dict[Hashable, Any],
    new_worker: Callable[[int], Worker],
    *,
    noun: str,
    rank: Callable[[Any], Any],
    folder: str | os.PathLike[str] | None,
    client: Any,
    threads: int | None,
    progress: bool | None,
) -> Results:
    """`new_worker` is told how many fits it makes at a time. Jobs start in the order of their `rank`."""
    ordered = dict(sorted(jobs.items(), key=lambda item: rank(item[1])))
    run = _Run(ordered, None if folder is None else TraitFolder(folder, list(jobs)))
    with use_threads(threads), Progress("Fits", len(jobs), progress) as bar:
        if client is None:
            together = min(thread_count(), len(jobs))
            worker = new_worker(together)
            worker.prepare()
            run.on_threads(worker, thread_count() // together, bar)
        else:
            slots = worker_of_each_thread(client)
            run.on_cluster(new_worker(max(map(slots.count, slots))), client, bar)
    return run.result(list(jobs), noun)


class _Run:
    def __init__(self, jobs: dict[Hashable, Any], folder: TraitFolder | None) -> None:
        self._jobs = jobs
        self._folder = folder
        self._fits: dict[Hashable, Posterior] = {}
        self._failures: dict[Hashable, Message] = {}
        self._warnings: dict[Hashable, list[Message]] = {}
        self._lock = threading.Lock()  # HDF5 takes one thread at a time

    def on_threads(self, worker: Worker, threads_each: int, bar: Progress) -> None:
        def fit(name: Hashable) -> None:
            self._keep(name, worker.fit(self._jobs[name], self._finished(name), threads_each), bar)

        in_parallel(fit, list(self._jobs))

    def on_cluster(self, worker: Worker, client: Any, bar: Progress) -> None:
        from distributed import as_completed

        sent = client.scatter(worker, broadcast=True, hash=False)
        names = {
            client.submit(type(worker).fit, sent, self._jobs[name], self._finished(name), 1, pure=False): name
            for name in list(self._jobs)
        }
        try:
            for future in as_completed(names, loop=client.loop):
                self._keep(names[future], _outcome_of(future.result), bar)
                future.release()
        finally:
            client.cancel([*names, sent])

    def _finished(self, name: Hashable) -> Stamp | None:
        """A fit that was saved counts, until it is found to be of other data."""
        if self._folder is None or (stamp := self._folder.stamp(name)) is None:
            return None
        with self._lock:
            saved = self._folder.load(name)
        if saved is None:
            return None
        self._fits[name] = saved
        return stamp

    def _keep(self, name: Hashable, outcome: Outcome, bar: Progress) -> None:
        with self._lock:
            self._warnings[name] = outcome.warnings
            if outcome.failure is not None:
                self._fits.pop(name, None)
                self._failures[name] = outcome.failure
            elif outcome.posterior is not None:
                self._fits[name] = outcome.posterior
                self._save(name, outcome.posterior, outcome.stamp)
            bar.advance()

    def _save(self, name: Hashable, posterior: Posterior, stamp: Stamp | None) -> None:
        try:
            if self._folder is not None:
                self._folder.save(name, posterior, stamp)
        except (OSError, InputError) as error:
            self._warnings[name].append(
                Message(Kind.FILE, f"The fit stands, but could not be saved: {error}")
            )

    def result(self, order: list[Hashable], noun: str) -> Results:
        fits = {name: self._fits[name] for name in order if name in self._fits}
        failures = {name: self._failures[name] for name in order if name in self._failures}
        if not fits:
            name, message = next(iter(failures.items()))
            raise InputError(message.kind, f"No {noun} could be fitted. {quote(name)}: ", message)
        for name, message in failures.items():
            warn(not_fitted(name, message))
        self._give_warnings(order)
        return fits, failures

    def _give_warnings(self, order: list[Hashable]) -> None:
        """Each once, with its names. Counts of rows come last."""
        names_of = defaultdict(list)
        for name in order:
            for message in dict.fromkeys(self._warnings[name]):
                names_of[message].append(name)
        messages = sorted(names_of, key=lambda message: message.kind is Kind.DROPPED_ROWS)
        for message in messages[:_MOST_WARNINGS]:
            warn(
                Message(message.kind, f"For {listing(names_of[message], 3)}: ", message, is_of_some_fits=True)
            )
        if rest := messages[_MOST_WARNINGS:]:
            count = plural(len(rest), "more warning")
            warn(Message(rest[0].kind, f"The fits' own notes, verdicts and checks have {count}."))


def _outcome_of(result: Callable[[], Outcome]) -> Outcome:
    try:
        return result()
    except Exception as error:  # the cluster has lost the task, as when its worker ran out of memory
        return Outcome([], failure=reason_of(error))
