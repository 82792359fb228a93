import pytest

from freqguard.case import Network
from freqguard.networks.files import locate
from freqguard.networks.live import LiveNetwork


@pytest.fixture(scope="session")
def andes():
    return pytest.importorskip("andes", reason="the optional extra ANDES is not installed")


@pytest.fixture(scope="session")
def live(andes):
    def start(file="ieee14", **settings):
        network = Network(str(file), **settings)
        return LiveNetwork(network, locate(network))

    return start
