"""Access to the reference data that lies beside the checkout, where there is any."""

import json
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared(relative):
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is absent")
    return path


def reference(name):
    return json.loads(shared(f"reference/{name}.json").read_text())
