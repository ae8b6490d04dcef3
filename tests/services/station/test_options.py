import pytest

from emuwatch.config.settings import Settings
from emuwatch.errors import InputError
from emuwatch_services.station.options import Options

SSO = {"SSO_USER_HEADER": "X-User", "SSO_SECRET": "s" * 32, "PROXIES": "10.0.0.0/8, ::1"}


def read(variables):
    environment = {f"EMUWATCH_STATION_{name}": value for name, value in variables.items()}
    return Options.from_environment(Settings(), environment)


def test_only_the_listed_proxies_are_trusted():
    peers = ["10.1.2.3", "::1", "11.0.0.1", "unknown"]
    assert [read(SSO).trusts(peer) for peer in peers] == [True, True, False, False]
    assert not read({}).trusts("127.0.0.1")


@pytest.mark.parametrize(
    ("variables", "named"),
    [
        (SSO | {"PROXIES": ""}, "PROXIES"),
        (SSO | {"PROXIES": "proxy.example"}, "PROXIES"),
        (SSO | {"SSO_SECRET": "short"}, "SSO_SECRET"),
        (SSO | {"SSO_USER_HEADER": ""}, "SSO_USER_HEADER"),
        (SSO | {"SSO_ROLES": "staff=nurse"}, "SSO_GROUPS_HEADER"),
        (SSO | {"SSO_GROUPS_HEADER": "X-Groups", "SSO_ROLES": "staff=boss"}, "SSO_ROLES"),
        ({"KEY": "key.pem"}, "CERTIFICATE"),
        ({"IDLE_MINUTES": "soon"}, "IDLE_MINUTES"),
    ],
)
def test_a_mistake_is_refused_by_name(variables, named):
    with pytest.raises(InputError, match=f"EMUWATCH_STATION_{named}"):
        read(variables)
