"""Which columns each feature has, and how a factor's own columns follow from those of its levels."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sven_ppl.support.compiled import Array, Floats, Ints


@dataclass(frozen=True, eq=False)
class Groups:
    """They are numbered in the order of their first columns.

    The user sees a column for each level of a factor. The design has an orthogonal basis in their place,
    which is one column short, so the last of them is 0.
    """

    labels: pd.Index
    of_column: Ints
    is_member: Array  #: by column. A constant one is none, unless it is the first of a group of such.
    is_curve: Array  #: by group
    #: The entries of `recoding` in the columns that are recoded: two rows of positions, and their values.
    recoded_cells: Ints = field(default_factory=lambda: np.empty((2, 0), np.int64))
    recoded_values: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of_one_each(cls, labels: pd.Index) -> "Groups":
        count = len(labels)
        return cls(labels, np.arange(count), np.ones(count, bool), np.zeros(count, bool))

    @property
    def are_single(self) -> bool:
        """Whether feature j is column j, under another name at most."""
        return len(self.labels) == len(self.of_column)

    @cached_property
    def members(self) -> Ints:
        """Group g has the columns `members[edges[g]:edges[g + 1]]`."""
        columns = np.flatnonzero(self.is_member)
        return columns[np.argsort(self.of_column[columns], kind="stable")]

    @cached_property
    def widths(self) -> Ints:
        return np.bincount(self.of_column[self.members], minlength=len(self.labels))

    @cached_property
    def edges(self) -> Ints:
        return np.append(0, np.cumsum(self.widths))

    @property
    def leads(self) -> Ints:
        """The first member of each. It carries whatever the group adds to a score only once."""
        return self.members[self.edges[:-1]]

    def on_leads(self, values: Array) -> Array:
        """By column, from values by group. The other columns get 0."""
        spread = np.zeros(len(self.of_column), values.dtype)
        spread[self.leads] = values
        return spread

    def totals(self, values: Array) -> Floats:
        """By group, of its members' values."""
        return np.add.reduceat(values[..., self.members], self.edges[:-1], axis=-1)

    def at_unit_length(self, values: Floats) -> Floats:
        """By column, with each group's scaled to length 1. A group of zeros gets its first column."""
        values = values + self.on_leads(self.totals(values**2) == 0)
        return values / np.sqrt(self.totals(values**2))[self.of_column]

    def members_of(self, group: int) -> Ints:
        return self.members[self.edges[group] : self.edges[group + 1]]

    @cached_property
    def _member_lists(self) -> list[list[int]]:
        members = self.members.tolist()
        edges = self.edges.tolist()
        return [members[edges[group] : edges[group + 1]] for group in range(len(self.labels))]

    def columns_of(self, model: Iterable[int]) -> tuple[int, ...]:
        """The members of some groups, in increasing order."""
        lists = self._member_lists
        return tuple(sorted([column for group in model for column in lists[group]]))

    def weighted(self, weights: Floats) -> sparse.csr_array:
        """Groups by columns, with each member's weight."""
        shape = len(self.labels), len(self.of_column)
        return sparse.csr_array((weights[self.members], self.members, self.edges), shape=shape)

    @cached_property
    def is_recoded(self) -> Array:
        """By column."""
        return np.isin(np.arange(len(self.of_column)), self.recoded_cells)

    @cached_property
    def recoding(self) -> sparse.csc_array:
        """The user's columns times this are the design's. This times the design's β is the user's."""
        width = len(self.of_column)
        recoded = sparse.csc_array((self.recoded_values, tuple(self.recoded_cells)), shape=(width, width))
        return sparse.csc_array(recoded + sparse.diags_array(1.0 - self.is_recoded))
