"""Running the traits, across threads or a cluster, and keeping each as it finishes."""

import os
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sven_ppl.data import frames
from sven_ppl.data.names import require_unique
from sven_ppl.data.sharding import worker_of_each_thread
from sven_ppl.matrices.loading import load
from sven_ppl.posterior.result import Posterior
from sven_ppl.support.messages import Argument, InputError, Kind, Message, warn
from sven_ppl.support.phrases import listing, plural, quote
from sven_ppl.support.progress import Progress
from sven_ppl.support.threads import in_parallel, thread_count, use_threads
from sven_ppl.traits.folder import TraitFolder
from sven_ppl.traits.result import Traits, not_fitted
from sven_ppl.traits.worker import Outcome, Stamp, Worker, reason_of

#: More distinct warnings would bury each other. Each fit keeps its own in its notes.
_MOST_WARNINGS = 20
_THE_Y = Argument("Y")


def fit_traits(
    X: Any,
    Y: Any,
    *,
    method: str = "auto",
    folder: str | os.PathLike[str] | None = None,
    client: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Traits:
    """Fit each column of Y on its own rows. Each result is that of its single fit, with the same seed.

    Traits with the same rows share their Gram columns, kernel and decomposition.

    Args:
        Y: A frame, a dict or an array, with a column for each trait. Each is joined to X as a y is.
        method: "auto" for `fit`, or "sven", "gibbs", "metropolis" or "exact".
        folder: Each fit is saved here as it finishes. A later call fits only what is absent or has changed.
        client: A Dask client, whose workers take the traits.
        threads: Otherwise these do. The default is all cores.
        options: Those of `SpikeSlab` and of the method, such as random= and tolerance=.
    """
    columns = _columns_of(Y)
    run = _Run(columns, None if folder is None else TraitFolder(folder, list(columns)))
    with use_threads(threads), Progress("Traits", len(columns), progress) as bar:
        if client is None:
            together = min(thread_count(), len(columns))
            run.on_threads(Worker(X, method, options, together), thread_count() // together, bar)
        else:
            slots = worker_of_each_thread(client)
            run.on_cluster(Worker(X, method, options, max(map(slots.count, slots))), client, bar)
    return run.result()


def _columns_of(Y: Any) -> dict[Hashable, Any]:
    """An array or a Polars frame has no index, so its columns must not get one."""
    if isinstance(Y, Mapping):
        columns = dict(Y)
    elif frames.is_frame(Y) or isinstance(Y, pd.Series):
        frame = frames.to_pandas(Y)
        require_unique(frame.columns, _THE_Y)
        has_index = isinstance(Y, pd.DataFrame | pd.Series)
        columns = {name: column if has_index else column.to_numpy() for name, column in frame.items()}
    elif (array := load(Y)).ndim == 2:
        columns = dict(enumerate(array.T))
    else:
        raise InputError(
            Kind.SHAPE, _THE_Y, f" must have a column for each trait; got the shape {array.shape}."
        )
    if not columns:
        raise InputError(Kind.SHAPE, _THE_Y, " has no traits.")
    return columns


class _Run:
    def __init__(self, columns: dict[Hashable, Any], folder: TraitFolder | None) -> None:
        self._columns = columns
        self._folder = folder
        self._fits: dict[Hashable, Posterior] = {}
        self._failures: dict[Hashable, Message] = {}
        self._warnings: dict[Hashable, list[Message]] = {}
        self._lock = threading.Lock()  # HDF5 takes one thread at a time

    @property
    def _order(self) -> list[Hashable]:
        """Traits with the same gaps come together."""
        by_gaps = defaultdict(list)
        for trait, y in self._columns.items():
            by_gaps[np.asarray(pd.isna(y)).tobytes()].append(trait)
        return [trait for traits in by_gaps.values() for trait in traits]

    def on_threads(self, worker: Worker, threads_each: int, bar: Progress) -> None:
        worker.prepared()  # what is wrong with X is an error, and no failure of a trait

        def fit(trait: Hashable) -> None:
            self._keep(trait, worker.fit(self._columns[trait], self._finished(trait), threads_each), bar)

        in_parallel(fit, self._order)

    def on_cluster(self, worker: Worker, client: Any, bar: Progress) -> None:
        from distributed import as_completed

        sent = client.scatter(worker, broadcast=True, hash=False)
        traits = {
            client.submit(Worker.fit, sent, self._columns[trait], self._finished(trait), 1, pure=False): trait
            for trait in self._order
        }
        try:
            for future in as_completed(traits, loop=client.loop):
                self._keep(traits[future], _outcome_of(future.result), bar)
                future.release()
        finally:
            client.cancel([*traits, sent])

    def _finished(self, trait: Hashable) -> Stamp | None:
        """A fit that was saved counts, until it is found to be of other data."""
        if self._folder is None or (stamp := self._folder.stamp(trait)) is None:
            return None
        with self._lock:
            saved = self._folder.load(trait)
        if saved is None:
            return None
        self._fits[trait] = saved
        return stamp

    def _keep(self, trait: Hashable, outcome: Outcome, bar: Progress) -> None:
        with self._lock:
            self._warnings[trait] = outcome.warnings
            if outcome.failure is not None:
                self._fits.pop(trait, None)
                self._failures[trait] = outcome.failure
            elif outcome.posterior is not None:
                self._fits[trait] = outcome.posterior
                self._save(trait, outcome.posterior, outcome.stamp)
            bar.advance()

    def _save(self, trait: Hashable, posterior: Posterior, stamp: Stamp | None) -> None:
        try:
            if self._folder is not None:
                self._folder.save(trait, posterior, stamp)
        except (OSError, InputError) as error:
            self._warnings[trait].append(
                Message(Kind.FILE, f"The fit stands, but could not be saved: {error}")
            )

    def result(self) -> Traits:
        fits = {trait: self._fits[trait] for trait in self._columns if trait in self._fits}
        failures = {trait: self._failures[trait] for trait in self._columns if trait in self._failures}
        if not fits:
            trait, message = next(iter(failures.items()))
            raise InputError(message.kind, f"No trait could be fitted. {quote(trait)}: ", message)
        for trait, message in failures.items():
            warn(not_fitted(trait, message))
        self._give_warnings()
        return Traits(fits, failures)

    def _give_warnings(self) -> None:
        """Each once, with its traits. Counts of rows come last."""
        traits_of = defaultdict(list)
        for trait in self._columns:
            for message in dict.fromkeys(self._warnings[trait]):
                traits_of[message].append(trait)
        messages = sorted(traits_of, key=lambda message: message.kind is Kind.DROPPED_ROWS)
        for message in messages[:_MOST_WARNINGS]:
            warn(Message(message.kind, f"For {listing(traits_of[message], 3)}: ", message))
        if rest := messages[_MOST_WARNINGS:]:
            count = plural(len(rest), "more warning")
            warn(Message(rest[0].kind, f"The traits' own notes, verdicts and checks have {count}."))


def _outcome_of(result: Callable[[], Outcome]) -> Outcome:
    try:
        return result()
    except Exception as error:  # the cluster has lost the task, as when its worker ran out of memory
        return Outcome([], failure=reason_of(error))
