"""The covariance of one random effect among the rows in use, and between those and new rows."""

from sven_ppl.data.random.kernels.features import FeatureKernel
from sven_ppl.data.random.kernels.given import GivenKernel
from sven_ppl.data.random.kernels.groups import GroupKernel
from sven_ppl.data.random.kernels.places import PlaceKernel
from sven_ppl.data.random.kernels.protocol import RowKernel

KINDS: dict[str, type[RowKernel]] = {
    kernel.kind: kernel for kernel in (FeatureKernel, GivenKernel, GroupKernel, PlaceKernel)
}
