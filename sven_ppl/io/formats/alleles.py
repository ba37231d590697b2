"""From the alleles of each sample, or their probabilities, to counts on the scale of two copies.

So a haploid call is 0 or 2, as in PLINK.
"""

from itertools import combinations_with_replacement

import numpy as np

from sven_ppl.support.compiled import Array

#: How htslib marks an allele that is unknown, and a place past a sample's ploidy.
UNKNOWN = -1
ABSENT = -2


def counts_of_calls(alleles: Array, number: int) -> Array:
    """`alleles` has a row for each sample. A call with any unknown allele is missing."""
    copies = alleles.T
    count = sum((copy == number).astype(np.float32) for copy in copies)
    counts = 2 * count / ploidy_of(alleles)
    return np.where(
        sum(copy == UNKNOWN for copy in copies) | (copies[0] == ABSENT), np.float32("nan"), counts
    )


def ploidy_of(alleles: Array) -> Array:
    return np.maximum(sum((copy != ABSENT).astype(np.float32) for copy in alleles.T), 1)


def counts_of_probabilities(probabilities: Array, ploidy: Array, alleles: int, is_phased: bool) -> Array:
    """Alleles by samples. A sample's row is by genotype in VCF's order, or by haplotype and allele."""
    counts = np.full((alleles, len(probabilities)), np.nan, np.float32)
    for copies in np.unique(ploidy[ploidy > 0]).astype(int).tolist():
        if is_phased:
            contents = np.tile(np.eye(alleles), copies)
        else:
            genotypes = sorted(
                combinations_with_replacement(range(alleles), copies), key=lambda one: one[::-1]
            )
            contents = np.column_stack([np.bincount(one, minlength=alleles) for one in genotypes])
        own = probabilities[ploidy == copies, : contents.shape[1]]
        counts[:, ploidy == copies] = 2 / copies * contents @ own.T
    return counts
