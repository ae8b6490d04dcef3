"""How commands reach the code that talks to Kafka, which the library never imports."""

from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any

from emuwatch.errors import InputError


def service(name: str) -> Callable[..., Any]:
    """The function that runs a service until it is told to stop."""
    return _load("emuwatch.services", "service", name)


def operation(name: str) -> Callable[..., Any]:
    """The function behind a command that needs the broker."""
    return _load("emuwatch.operations", "operation", name)


def _load(group: str, noun: str, name: str) -> Callable[..., Any]:
    found = entry_points(group=group)
    if name not in found.names:
        raise InputError(
            f"no {noun} is called {name!r}; choose from {', '.join(sorted(found.names))}"
        )
    loaded: Callable[..., Any] = found[name].load()
    return loaded
