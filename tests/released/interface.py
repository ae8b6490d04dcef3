"""Describes the public interface as plain data, in the form that a release's snapshot has."""

import csv
import importlib
import inspect
import json
from enum import EnumType
from typing import Literal, get_args, get_origin

from fastapi.routing import iter_route_contexts
from sqlalchemy import text


def commands(command, path="emuwatch"):
    """Each command's arguments in order, and its flags, from Typer's command tree."""
    described = {"arguments": [], "flags": {}}
    for parameter in command.params:
        about = {
            "required": parameter.required,
            "takes_value": not getattr(parameter, "is_flag", False),
            "repeats": parameter.multiple or parameter.nargs == -1,
            "choices": _choices(parameter.type_descriptor.annotation),
        }
        if parameter.param_type_name == "argument":
            described["arguments"].append({"name": parameter.name, **about})
        else:
            described["flags"] |= dict.fromkeys(parameter.opts + parameter.secondary_opts, about)
    found = {path: described}
    for name, below in getattr(command, "commands", {}).items():
        found |= commands(below, f"{path} {name}")
    return found


def _choices(kind):
    if isinstance(kind, EnumType):
        return [member.value for member in kind]
    if get_origin(kind) is Literal:
        return list(get_args(kind))
    return [choice for part in get_args(kind) for choice in _choices(part)]


def operations(openapi):
    """The fields that each documented route takes, requires and returns."""

    def fields(schema, within="", seen=()):
        if reference := schema.get("$ref"):
            if reference not in seen:
                named = openapi["components"]["schemas"][reference.rpartition("/")[2]]
                yield from fields(named, within, (*seen, reference))
            return
        for part in [*schema.get("anyOf", ()), *filter(None, [schema.get("items")])]:
            yield from fields(part, within, seen)
        for name, part in schema.get("properties", {}).items():
            yield within + name, not within and name in schema.get("required", ())
            yield from fields(part, f"{within}{name}.", seen)

    def body(message):
        return fields(message.get("content", {}).get("application/json", {}).get("schema", {}))

    found = {}
    for path, methods in openapi["paths"].items():
        for method, operation in methods.items():
            takes = {p["name"]: p["required"] for p in operation.get("parameters", ())}
            takes |= dict(body(operation.get("requestBody", {})))
            answers = [each for code, each in operation["responses"].items() if code[0] == "2"]
            found[f"{method.upper()} {path}"] = {
                "takes": sorted(takes),
                "requires": sorted(name for name in takes if takes[name]),
                "returns": sorted({name for answer in answers for name, _ in body(answer)}),
            }
    return found


def routes(app):
    """Every method and path, those that the OpenAPI description leaves out too."""
    every = iter_route_contexts(app.routes)
    return sorted(f"{m} {route.path_format}" for route in every for m in route.methods or ())


def views(connection):
    query = text("""
        SELECT table_name, column_name, udt_name FROM information_schema.columns
        WHERE table_schema = 'reporting' ORDER BY table_name, ordinal_position
    """)
    found = {}
    for view, column, kind in connection.execute(query):
        found.setdefault(view, {})[column] = kind
    return found


def header(table):
    """The columns of a CSV or TSV file's bytes."""
    line = table.decode("utf-8-sig").splitlines()[0]
    return next(csv.reader([line], delimiter="\t" if "\t" in line else ","))


def keys(document):
    """The dotted path of every key in a JSON text."""

    def walk(value, within):
        if isinstance(value, list):
            for item in value:
                yield from walk(item, within)
        elif isinstance(value, dict):
            for key, item in value.items():
                yield within + key
                yield from walk(item, f"{within}{key}.")

    return sorted(set(walk(json.loads(document), "")))


def resolve(name):
    """The object at `module:dotted.name`."""
    module, _, path = name.partition(":")
    found = importlib.import_module(module)
    for part in path.split("."):
        fields = getattr(found, "model_fields", {}) | getattr(found, "__dataclass_fields__", {})
        found = fields[part] if part in fields else getattr(found, part)
    return found


def parameters(function):
    """As Python writes them, with `=` after those that have a default."""
    found = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in found:
            found.append("*")
        found.append(parameter.name + "=" * (parameter.default is not parameter.empty))
    return found


class Environment(dict):
    """Variables that note which of them are asked for."""

    def __init__(self):
        super().__init__()
        self.asked = set()

    def get(self, name, default=None):
        self.asked.add(name)
        return super().get(name, default)
