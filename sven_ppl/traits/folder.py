"""A folder with a saved fit for each trait, and beside it a record of what that is a fit of."""

import hashlib
import json
import os
import re
from collections import Counter
from collections.abc import Hashable
from pathlib import Path

from sven_ppl.export.json_values import decode, encode
from sven_ppl.posterior.loading import load
from sven_ppl.posterior.result import Posterior
from sven_ppl.support.atomic import atomic_path
from sven_ppl.support.messages import InputError, Kind
from sven_ppl.traits.worker import Stamp

_RECORD = ".trait.json"
_LONGEST_STEM = 60
_DIGITS = 8  #: of a hash, which tells apart the names that a file system would not


def file_stems(traits: list[Hashable]) -> dict[Hashable, str]:
    """A plain name stays as it is."""
    plain = {
        trait: re.sub(r"^\W|[^\w.-]", "_", str(trait), flags=re.ASCII)[:_LONGEST_STEM] for trait in traits
    }
    counts = Counter(stem.casefold() for stem in plain.values())
    return {
        trait: stem
        if stem and stem == str(trait) and counts[stem.casefold()] == 1
        else f"{stem}-{hashlib.sha256(repr(trait).encode()).hexdigest()[:_DIGITS]}"
        for trait, stem in plain.items()
    }


class TraitFolder:
    def __init__(self, path: str | os.PathLike[str], traits: list[Hashable]) -> None:
        """Any file that could not be replaced is found now, before the work."""
        self._path = Path(path).expanduser()
        self._stems = file_stems(traits)
        self._places = {trait: place for place, trait in enumerate(traits)}
        try:
            self._path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                Kind.FILE, f"Cannot save to {path}: {error.strerror}. Give another folder."
            ) from None
        for trait in traits:
            if self._fit_file(trait).exists() and not self._record_file(trait).exists():
                text = f"{self._fit_file(trait)} is not of a run of many traits, and would be replaced. "
                raise InputError(Kind.FILE, text, "Rename it, or give another folder.")

    def stamp(self, trait: Hashable) -> Stamp | None:
        """Of the trait's finished fit."""
        try:
            return Stamp(**json.loads(self._record_file(trait).read_bytes())["stamp"])
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def load(self, trait: Hashable) -> Posterior | None:
        try:
            return load(self._fit_file(trait))
        except ValueError:
            return None

    def save(self, trait: Hashable, posterior: Posterior, stamp: Stamp | None) -> None:
        """The record has no stamp while the fit is written, so a crash cannot pair it with the wrong fit."""
        self._write_record(trait, None)
        posterior.save(self._fit_file(trait))
        self._write_record(trait, stamp)

    def _write_record(self, trait: Hashable, stamp: Stamp | None) -> None:
        record = {"trait": encode(trait), "place": self._places[trait], "stamp": stamp and stamp._asdict()}
        with atomic_path(self._record_file(trait)) as temporary:
            temporary.write_text(json.dumps(record))

    def _fit_file(self, trait: Hashable) -> Path:
        return self._path / f"{self._stems[trait]}.nc"

    def _record_file(self, trait: Hashable) -> Path:
        return self._path / f"{self._stems[trait]}{_RECORD}"


def saved_fits(folder: str | os.PathLike[str]) -> dict[Hashable, Posterior]:
    found = []
    for path in sorted(Path(folder).expanduser().glob(f"*{_RECORD}")):
        fit_file = path.with_name(path.name.removesuffix(_RECORD) + ".nc")
        try:
            record = json.loads(path.read_bytes())
            if fit_file.exists():
                found.append((int(record["place"]), decode(record["trait"]), fit_file))
        except (ValueError, KeyError, TypeError):
            raise InputError(
                Kind.FILE_FORMAT, f"{path} is damaged. Remove it, or fit its trait again."
            ) from None
    if not found:
        raise InputError(Kind.FILE, f"{folder} has no saved traits. The command line saves them in OUT/fits.")
    return {trait: load(fit_file) for _, trait, fit_file in sorted(found, key=lambda one: one[0])}
