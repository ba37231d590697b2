"""A folder of results, which holds the whole of one run and may hold the user's files too.

A manifest lists the files of the run with their digests. Only a file that matches it is ever replaced.
"""

import contextlib
import hashlib
import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path

from sven_ppl.support.phrases import listing

MANIFEST = "sven-ppl.json"
_STAGING = ".sven-ppl-unfinished-"


class Folder:
    def __init__(self, path: str | os.PathLike[str], inputs: Iterable[Path] = ()) -> None:
        self.path, self._inputs = Path(path).expanduser(), list(inputs)
        if not os.fspath(path):
            raise ValueError("--out needs the name of a folder. For the present one, give a full stop.")

    def check(self, names: Iterable[str]) -> None:
        """Raise now whatever would stop `replacing` from writing these files. Nothing is left behind."""
        nearest = next(path for path in (self.path, *self.path.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise ValueError(f"Cannot save to {self.path}: {nearest} is not a folder. Give another --out.")
        try:
            with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
                probe.write(b"\0")
            self._replaceable(names)
        except OSError as error:
            raise ValueError(f"Cannot save to {self.path}: {error.strerror}. Give another --out.") from None

    @contextlib.contextmanager
    def replacing(self) -> Iterator[Path]:
        """Yield an empty folder. If the block ends well, its files take the place of the earlier run's."""
        self.path.mkdir(parents=True, exist_ok=True)
        with _locked(self.path) as alone:
            staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=self.path))
            new, old = staging / "new", staging / "old"
            try:
                new.mkdir()
                old.mkdir()
                yield new
                digests = {file.name: _digest(file, flush=True) for file in sorted(new.iterdir())}
                (new / MANIFEST).write_text(json.dumps({"sven_ppl_files": digests}, indent=1))
                _digest(new / MANIFEST, flush=True)
                # All the old leave before any new one comes, and a manifest stays with its files, so not
                # even a power cut can mix two runs.
                moves = [(self.path / name, old / name) for name in self._replaceable(digests)]
                moves += [(new / name, self.path / name) for name in (MANIFEST, *digests)]
                with _uninterrupted():
                    _move_all(moves)
                    shutil.rmtree(old, ignore_errors=True)
            finally:
                # Should even moving them back have failed, this is the only copy of the earlier results.
                shutil.rmtree(new if old.is_dir() and any(old.iterdir()) else staging, ignore_errors=True)
            for abandoned in self.path.glob(f"{_STAGING}*") if alone else ():
                shutil.rmtree(abandoned, ignore_errors=True)

    def _replaceable(self, names: Iterable[str]) -> list[str]:
        """The earlier run's files, its manifest last. A user's file under one of `names` is an error."""
        recorded = self._recorded()
        ours = [name for name, digest in (recorded or {}).items() if _is_intact(self.path / name, digest)]
        ours += [MANIFEST] * (recorded is not None)
        wanted = dict.fromkeys([*names, MANIFEST, *ours])
        for name in wanted:
            require_other_file(self.path / name, self._inputs)
        if foreign := [name for name in wanted if name not in ours and os.path.lexists(self.path / name)]:
            raise ValueError(
                f"{self.path} has {listing(foreign)}, which sven-ppl did not write, or which changed since. "
                "Your files are never overwritten: rename or remove them, or give another --out."
            )
        return ours

    def _recorded(self) -> dict[str, str] | None:
        try:
            files = json.loads((self.path / MANIFEST).read_bytes())["sven_ppl_files"]
            # A manifest that came with a downloaded folder must not reach outside it.
            return {name: digest for name, digest in files.items() if name == Path(name).name != MANIFEST}
        except (FileNotFoundError, IsADirectoryError, ValueError, KeyError, TypeError, AttributeError):
            return None


def require_other_file(output: Path, inputs: Iterable[Path]) -> None:
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise ValueError(f"{output} is an input, and the results would replace it. Give another --out.")


def _is_intact(path: Path, digest: str) -> bool:
    return path.is_file() and not path.is_symlink() and _digest(path) == digest


def _digest(path: Path, *, flush: bool = False) -> str:
    if flush:
        with path.open("r+b") as written:
            os.fsync(written.fileno())
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, target in moves:
            os.replace(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        raise


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and a polite kill until the block ends."""
    received: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if is_main and signal.getsignal(n) is not None]
    handlers = {number: signal.signal(number, lambda n, _: received.append(n)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Wait for other runs that save here. Yields False where the system has no such locks."""
    with contextlib.ExitStack() as stack:
        try:
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            alone = True
        except (ImportError, OSError):
            alone = False
        yield alone
