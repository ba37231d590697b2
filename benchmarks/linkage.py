"""Simulated genotypes with linkage, made a word of bits at a time."""

from pathlib import Path

import numpy as np
import pandas as pd

import sven_ppl as sv

LINKED = 20
_CHUNK = 2000


def haplotypes(markers: int, row_bytes: int, rng: np.random.Generator) -> np.ndarray:
    """Rows of bits, in runs of 20 markers. Each differs from the one before in 1 bit of 32."""
    runs, words = -(-markers // LINKED), -(-row_bytes // 8)

    def ones(halvings: int, length: int) -> np.ndarray:
        draws = rng.integers(2**64, size=(halvings, runs, length, words), dtype=np.uint64)
        return np.bitwise_and.reduce(draws)

    steps = np.concatenate([ones(2, 1), ones(5, LINKED - 1)], axis=1)
    rows = np.bitwise_xor.accumulate(steps, axis=1).reshape(-1, words).view(np.uint8)
    return rows[:markers, :row_bytes]


def binary(n: int, p: int, seed: int = 0) -> np.ndarray:
    """Inbred lines, at one bit a call."""
    rng = np.random.default_rng(seed)
    return np.vstack([haplotypes(min(_CHUNK, p - j), -(-n // 8), rng) for j in range(0, p, _CHUNK)])


def as_genotypes(codes: np.ndarray, n: int) -> sv.Genotypes:
    """A new view, which has counted nothing yet."""
    # Imported here, so that the rest of this file serves releases with another layout.
    from sven_ppl.matrices.packed import Packed

    p = len(codes)
    return sv.Genotypes(Packed(codes, 1, np.arange(p), np.arange(n)), pd.DataFrame(index=pd.RangeIndex(p)))


def write_bed(stem: Path, n: int, p: int, missing: bool = False, seed: int = 0) -> Path:
    """Outbred samples, whose two haplotypes are the two bits of a call. `missing` loses 1 call in 128."""
    rng, low = np.random.default_rng(seed), np.uint8(0x55)
    with stem.with_suffix(".bed").open("wb") as file:
        file.write(bytes([0x6C, 0x1B, 0x01]))
        for j in range(0, p, _CHUNK):
            pair = haplotypes(min(_CHUNK, p - j), -(-n // 4), rng)
            first, second = pair & low, pair >> 1 & low
            codes = (first | second) << 1 | first & second
            if missing:
                lost = np.bitwise_and.reduce(rng.integers(256, size=(7, *codes.shape), dtype=np.uint8)) & low
                codes = codes & ~(lost << 1) | lost
            file.write(codes.tobytes())
    stem.with_suffix(".bim").write_text(
        "".join(f"{1 + 10 * j // p}\trs{j}\t0\t{j}\tA\tG\n" for j in range(p))
    )
    stem.with_suffix(".fam").write_text("".join(f"{i}\t{i}\t0\t0\t0\t-9\n" for i in range(n)))
    return stem.with_suffix(".bed")


def trait(genotypes: sv.Genotypes, seed: int = 0) -> tuple[np.ndarray, list]:
    """y, and its nine causal markers, which explain half of its variance."""
    rng = np.random.default_rng(seed)
    causal = genotypes.subset(markers=np.sort(rng.choice(genotypes.shape[1], 9, replace=False)))
    calls = causal.to_numpy()
    signal = np.nan_to_num(calls - np.nanmean(calls, axis=0)) @ (
        rng.choice([-1, 1], 9) * rng.uniform(0.6, 1.4, 9)
    )
    return signal + signal.std() * rng.normal(size=len(signal)), causal.markers.index.tolist()
