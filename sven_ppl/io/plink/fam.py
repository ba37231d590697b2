"""The samples of a `.fam` file."""

from pathlib import Path

import pandas as pd

from sven_ppl.io.plink.fields import read_fields
from sven_ppl.support.messages import InputError, Kind
from sven_ppl.support.phrases import listing

FAM_FIELDS = ["FID", "IID", "father", "mother", "sex", "phenotype"]


def read_samples(fam: Path) -> pd.Index:
    """The individual IDs, or pairs of family and individual ID where those repeat."""
    table = read_fields(fam, FAM_FIELDS)
    if table["IID"].is_unique:
        return pd.Index(table["IID"])
    samples = pd.MultiIndex.from_frame(table[["FID", "IID"]])
    if not samples.is_unique:
        raise InputError(
            Kind.NAMES,
            f"{fam} repeats the IDs {listing(samples[samples.duplicated()])}. Give each sample its own.",
        )
    return samples
