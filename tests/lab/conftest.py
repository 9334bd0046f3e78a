from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import pytest

from mininet_topos.custom import Layout
from mininet_topos.emulation import ovs
from mininet_topos.emulation.controller import ControllerProcess
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.topologies.sources import load_spec
from mininet_topos.topologies.spec import LabSpec

WHEEL_ENVIRONMENT = Path(__file__).parents[2] / ".venv-wheel"


def show_logs(lab):
    for controller in lab.controllers.values():
        if controller.log.exists():
            print(controller.log.read_text()[-5000:])


@pytest.fixture
def start():
    """Starts a lab from a name, layout or blueprint. A failed test shows the controller's log."""
    with ExitStack() as stack:

        def start(topology, *arguments, controller=True, **options):
            load = {str: load_spec, Layout: LabSpec.of}.get(type(topology), lambda same: same)
            lab = RunningLab(load(topology), arguments, **options)
            lab.controller.log.touch()
            if controller:
                lab.controller.start()  # it loads while the network is built
            stack.enter_context(lab)
            stack.callback(show_logs, lab)
            if controller:
                lab.start_controller()
            else:
                lab.connect()
            return lab

        yield start


@pytest.fixture
def alone(tmp_path):
    """A controller with no file, and an Open vSwitch with no bridge yet."""
    controller = ControllerProcess(tmp_path, [])
    controller.start()
    with ExitStack() as stack:
        stack.callback(lambda: print(controller.log.read_text()[-5000:]))
        stack.callback(controller.kill)
        folder = Path(stack.enter_context(TemporaryDirectory(dir="/run")))
        stack.enter_context(ovs.private_open_vswitch(folder))
        controller.wait_until_started()
        yield SimpleNamespace(controller=controller, folder=folder)


@pytest.fixture
def installed():
    """The `fatewise` of an environment that has the built wheel, and Ryu."""
    command = WHEEL_ENVIRONMENT / "bin" / "fatewise"
    assert command.exists(), f"run scripts/test, which makes {WHEEL_ENVIRONMENT}"
    return str(command)
