"""What continuing a sampler must do, whatever the model."""

import numpy as np
import pytest

import sven_ppl as sv


def assert_resumes_from_a_file(backend, model, other_model, folder):
    first = backend(model, steps=1600, threads=1)
    first.save(folder / "fit.nc")
    from_file = backend(model, steps=1600, resume=sv.load(folder / "fit.nc"), threads=2)
    in_memory = backend(model, steps=1600, resume=first, threads=1)
    np.testing.assert_allclose(from_file.pip, in_memory.pip, atol=1e-12)
    assert not np.array_equal(first.pip, in_memory.pip)
    with pytest.raises(ValueError, match=r"another model|different"):
        backend(other_model, resume=first)
