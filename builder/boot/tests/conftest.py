import os

import pytest

if not os.path.exists("/stand-in/ksbake"):
    pytest.exit("these tests overwrite /boot and /etc, so start them with builder/boot/tests/run")

from machine import Machine  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--lives", default="0:36", help="the seeds of the simulation, as FIRST:END")


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames:
        metafunc.parametrize(
            "seed", range(*map(int, metafunc.config.getoption("lives").split(":")))
        )


@pytest.fixture
def plain():
    """A machine under ordinary variables that has no key yet, as virt-install makes it."""
    return Machine()


@pytest.fixture
def imported():
    return Machine(imported=True)


@pytest.fixture
def strict():
    return Machine(imported=True, strict=True)


@pytest.fixture
def encrypted():
    return Machine(imported=True, strict=True, encrypted=True)
