"""Tests on the kernel's datapath, with netem."""

import pytest

from mininet_topos.emulation import ovs
from mininet_topos.emulation.controller import ControllerProcess
from tests.lab.conftest import start  # noqa: F401


@pytest.fixture(scope="session")
def controller(tmp_path_factory):
    """One for several tests, since it takes a minute to start in an emulated machine."""
    assert ovs.has_kernel_datapath(), "this kernel has no Open vSwitch: use scripts/run-in-vm"
    assert ovs.has_netem(), "this kernel has no netem: use scripts/run-in-vm"
    folder = tmp_path_factory.mktemp("controller")
    (folder / "run.yaml").write_text("{splits: even, loss-for: 3}")
    arguments = f"--config={folder}/run.yaml", "--stable-after=1"
    controller = ControllerProcess(folder, arguments)
    controller.start()
    controller.wait_until_started()
    yield controller
    controller.kill()
    print(controller.log.read_text()[-8000:])
