"""Device nodes with misleading names, as a container may have."""

import os
import stat
from pathlib import Path

from harness.sim import ns, one_subsystem


def test_a_node_is_known_by_its_number_and_not_by_its_name(rig, tmp_path):
    rig.start(one_subsystem([ns(1), ns(2)]))
    first, second = Path(rig.device(1)), Path(rig.device(2))
    disguised = tmp_path / second.name, tmp_path / first.name
    os.mknod(disguised[0], stat.S_IFBLK | 0o600, first.stat().st_rdev)
    os.mknod(disguised[1], stat.S_IFCHR | 0o600, os.stat(rig.generic_device(2)).st_rdev)
    plan = rig.explain(*disguised)
    assert (plan["source"], plan["destinations"][0]["name"]) == (str(first), str(second))
