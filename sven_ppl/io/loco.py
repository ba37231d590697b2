"""REGENIE's polygenic predictions, each with one chromosome left out.

The first line has FID_IID and the samples. Each later one has a chromosome and their predictions.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sven_ppl.io.genotypes import Genotypes
from sven_ppl.io.joining import find_samples
from sven_ppl.io.tables.reading import errors_naming, text_lines
from sven_ppl.support.messages import Cure, InputError, Kind, Notes
from sven_ppl.support.phrases import listing, plural, quote

#: As REGENIE numbers them.
_SEX_CHROMOSOMES = {"X": "23", "XY": "23", "Y": "23", "PAR1": "23", "PAR2": "23"}


def read_loco(path: str | os.PathLike[str], genotypes: Genotypes, *, chromosome: Any = None) -> pd.Series:
    """Read REGENIE's polygenic predictions that leave out one chromosome, to use as an `offset`.

    They are in standard deviations of the trait given REGENIE's covariates, so y must be on that scale too. A
    sample that the file lacks gets NaN.

    Args:
        path: A .loco file of REGENIE's first step.
        genotypes: The genotypes to fit. They need sample IDs, and must lie on one chromosome.
        chromosome: That chromosome, for genotypes that do not say where they lie.
    """
    if not isinstance(genotypes, Genotypes) or genotypes.ids is None:
        text = "A .loco file needs genotypes with sample IDs, such as a PLINK set. Otherwise give a column."
        raise InputError(Kind.ARGUMENT, text)
    wanted = _only_chromosome(genotypes, chromosome)
    with errors_naming(path):
        header, *lines = text_lines(Path(path).expanduser()) or ["?"]
        first, *ids = header.split()
        if first != "FID_IID":
            raise InputError(Kind.FILE_FORMAT, "It is no .loco file of REGENIE, whose first word is FID_IID.")
        by_chromosome = {chromosome_number(line.split(None, 1)[0]): line for line in lines}
        if wanted not in by_chromosome:
            raise InputError(Kind.NAMES, f"It lacks chromosome {wanted}, and has {listing(by_chromosome)}.")
        predictions = pd.Series(_numbers(by_chromosome[wanted], len(ids)), ids)
        if not predictions.index.is_unique:
            raise InputError(
                Kind.NAMES, f"It repeats {listing(predictions.index[predictions.index.duplicated()])}."
            )
    places = find_samples(genotypes.ids, predictions.index, os.fspath(path), Notes())
    if (places < 0).all():
        examples = f"{listing(ids, 3)} against {listing(genotypes.ids, 3)}"
        raise InputError(Kind.JOIN, f"{path} has no sample in common with the genotypes: {examples}.")
    return pd.Series(np.append(predictions, np.nan)[places], genotypes.samples, name="offset")


def chromosome_number(name: Any) -> str:
    """So chr7, 7 and 7.0 are one."""
    text = str(name).upper().removeprefix("CHR").removesuffix(".0")
    return _SEX_CHROMOSOMES.get(text, text)


def _only_chromosome(genotypes: Genotypes, given: Any) -> str:
    named = [] if given is None else [given]
    if "chromosome" in genotypes.markers:
        named += genotypes.markers["chromosome"].unique().tolist()
    found = list(dict.fromkeys(map(chromosome_number, named)))
    if not found:
        raise InputError(Kind.ARGUMENT, "These genotypes have no chromosomes. Name theirs with chromosome=.")
    if len(found) > 1:
        raise InputError(
            Kind.ARGUMENT,
            f"A .loco file has an offset for each chromosome, but these markers lie on {len(found)}: "
            f"{listing(found, 4)}. Fit one at a time, with ",
            Cure.ONE_CHROMOSOME,
            ".",
        )
    return found[0]


def _numbers(line: str, count: int) -> np.ndarray:
    name, *cells = line.replace("NA", "nan").split()
    if len(cells) != count:
        text = f"Chromosome {quote(name)} has {plural(len(cells), 'value')} for {count:,} samples."
        raise InputError(Kind.FILE_FORMAT, text, " Is it cut short?")
    try:
        return np.array(cells, np.float64)
    except ValueError as error:
        raise InputError(
            Kind.FILE_FORMAT, f"Chromosome {quote(name)} has text among its numbers: {error}."
        ) from None
