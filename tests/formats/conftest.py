import pytest

from tests.rig.registry import Apicurio, LocalRegistry


@pytest.fixture
def registry():
    with LocalRegistry() as registry:
        yield registry


@pytest.fixture(scope="session")
def apicurio(tmp_path_factory):
    with Apicurio(tmp_path_factory.mktemp("apicurio")) as registry:
        yield registry


@pytest.fixture(params=["registry", pytest.param("apicurio", marks=[pytest.mark.server, pytest.mark.smoke])])
def any_registry(request):
    return request.getfixturevalue(request.param)
