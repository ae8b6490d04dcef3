"""The demo's way in."""

import secrets

from emuwatch.config.settings import Settings
from emuwatch.store.access import accounts
from emuwatch.store.access.accounts import Role
from emuwatch.store.database import transaction

_USER = "demo"


def demo_login(settings: Settings) -> str:
    """Give the admin `demo` a new random password, and return a link that signs in with it.

    The password follows the `#`, which a browser sends to no server and no log.
    """
    password = secrets.token_urlsafe(18)
    with transaction(settings.require("database_url")) as connection:
        if accounts.find_user(connection, _USER) is None:
            accounts.add_user(connection, _USER, Role.ADMIN, password)
        else:
            accounts.change_user(
                connection, _USER, role=Role.ADMIN, disabled=False, password=password
            )
    return f"http://{settings.station}/#demo={password}"
