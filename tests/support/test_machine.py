"""Memory limits, read from imitations of the files that Linux has."""

import sys

import pytest

from sven_ppl.support import machine

OWN = "proc/self/cgroup"
V1 = "sys/fs/cgroup/memory{}/memory.limit_in_bytes"
V2 = "sys/fs/cgroup{}/memory.max"
UNLIMITED_V1 = 2**63 - 4096

MACHINES = {
    "no cgroups": ({}, None),
    "v2 container": ({OWN: "0::/", V2.format(""): 4000}, 4000),
    "v2 without a limit": ({OWN: "0::/user", V2.format("/user"): "max"}, None),
    "v2 without /proc": ({V2.format(""): 4000}, 4000),
    "v2 nested": ({OWN: "0::/slurm/job", V2.format("/slurm"): 9000, V2.format("/slurm/job"): 3000}, 3000),
    "v2 limited from above": (
        {OWN: "0::/job/step", V2.format("/job"): 2000, V2.format("/job/step"): "max", V2.format("/other"): 5},
        2000,
    ),
    "v2 outside the namespace": ({OWN: "0::/../job", "sys/fs/job/memory.max": 5, V2.format(""): 900}, 900),
    "v1 container, named as on its host": ({OWN: "4:memory:/docker/abc", V1.format(""): 5000}, 5000),
    "v1 nested": (
        {
            OWN: "5:cpu,cpuacct:/other\n4:memory:/slurm/job:7\n0::/other",
            V1.format(""): UNLIMITED_V1,
            V1.format("/slurm/job:7"): 6000,
            V1.format("/other"): 5,
        },
        6000,
    ),
    "garbled": ({OWN: "nonsense", V1.format(""): "", V2.format(""): 7000}, 7000),
}


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no cgroups.")
@pytest.mark.parametrize("name", MACHINES)
def test_the_least_limit_that_binds_the_process_is_seen(name, tmp_path, monkeypatch):
    files, limit = MACHINES[name]
    for path, content in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{content}\n")
    limits = machine.cgroup_limits(tmp_path)
    assert min(limits, default=None) == limit
    monkeypatch.setattr(machine, "cgroup_limits", lambda: limits)
    if limit is None:
        assert machine.memory() > 10**8
    else:
        assert machine.memory() == limit
