"""The public interface of the running code, as plain data that a release's folder stores.

This is the only file here that imports private modules, so only it follows them when they move.
"""

import dataclasses
import enum
import inspect
import json
import typing
from contextlib import redirect_stdout
from io import StringIO

import pydantic
import typer

import intertick as it
from intertick.cli.app import app
from intertick.service.settings import Settings
from intertick.ticks.options import LAYOUTS

_LIMITS = {
    "minimum": "lowest",
    "exclusiveMinimum": "lowest",
    "maximum": "highest",
    "exclusiveMaximum": "highest",
    "maxItems": "highest",
}


def python_names():
    names = {name: getattr(it, name) for name in it.__all__}
    names |= {f"models.{name}": getattr(it.models, name) for name in it.models.__all__}
    return {name: _describe(value) for name, value in names.items()}


def returned_objects(models):
    """What public calls hand back without exporting its class. `models` has a failed fit."""
    durations = it.models.ACD(params={"omega": 0.1, "alpha": 0.1, "beta": 0.8}).simulate(400, 1)
    pacd, sacph = it.models.PACD(period=2).fit(durations), it.models.SACPH().fit(durations)
    objects = {
        "Config.forecasters": models.config.forecasters[0],
        "Config.session": models.config.session,
        "Config.cleaning": models.config.cleaning,
        "ModelFile.failures": models.failures[0],
        "diurnal_pattern": it.diurnal_pattern(durations),
        "PACD.fit": pacd,
        "PACD.fit.wald_test": pacd.wald_test(),
        "PACD.stationarity": pacd.model.stationarity(),
        "SACPH.serial_test": sacph.model.serial_test(durations),
    }
    return {name: _members(type(value)) for name, value in objects.items()}


def commands():
    group = typer.main.get_command(app)
    described = {name: _command(command) for name, command in group.commands.items()}
    for name, parent in group.commands.items():
        for word, command in getattr(parent, "commands", {}).items():
            described[f"{name} {word}"] = _command(command)
    return {"intertick": _command(group), **described, "--layout": {"choices": list(LAYOUTS)}}


def config_keys():
    classes = [getattr(it.models, name) for name in it.models.__all__]
    fields = [(cls, getattr(cls, "model_fields", {})) for cls in classes if isinstance(cls, type)]
    kinds = {own["kind"].default: cls for cls, own in fields if "kind" in own}
    models = {kind: _keys_of(cls) for kind, cls in kinds.items() if isinstance(kind, str)}
    return {"config": _keys_of(it.Config), "models": models}


def service_keys():
    variables = {
        name: Settings.model_config[name] for name in ("env_prefix", "env_nested_delimiter")
    }
    return {"file": _keys_of(Settings), "variables": variables}


def message_fields(model_path):
    fields = {}
    for message in ("tick", "forecast", "dead-letter"):
        with redirect_stdout(StringIO()) as printed:
            app(["schema", message, "-m", str(model_path)], standalone_mode=False)
        schema = json.loads(printed.getvalue())
        fields[message] = _keys(schema, schema.get("$defs", {}))
    # More required fields would break a producer of ticks, but not a reader of the other two.
    del fields["forecast"]["required"], fields["dead-letter"]["required"]
    return fields


def table_columns(models, ticks):
    evaluation = it.evaluate(ticks, models)
    tables = {f"records.{name}": table for name, table in it.Engine(models).process(ticks).items()}
    tables |= {"read_ticks": ticks, "simulate": it.simulate(models, ticks=5, seed=1)}
    for name in ("ranking", "scores", "horizons", "coverage", "losses", "comparisons"):
        tables[f"evaluation.{name}"] = getattr(evaluation, name)
    described = {
        name: {"in order": table.columns, "types": {c: str(t) for c, t in table.schema.items()}}
        for name, table in tables.items()
    }
    return described | {"evaluation.to_dict": sorted(evaluation.to_dict())}


def describe(folder):
    """Each part of the interface, found with the files in a release's folder."""
    models, ticks = it.load_models(folder / "models.json"), it.read_ticks(folder / "ticks.csv")
    return {
        "python": python_names(),
        "returned objects": returned_objects(models),
        "commands": commands(),
        "config keys": config_keys(),
        "service keys": service_keys(),
        "message fields": message_fields(folder / "models.json"),
        "table columns": table_columns(models, ticks),
    }


def _describe(value):
    if not callable(value):
        return {}
    if not isinstance(value, type):
        return _signature(value)
    described = {"members": _members(value)}
    bases = (Exception, ValueError, it.IntertickError, dict)
    described["bases"] = [base.__name__ for base in bases if issubclass(value, base)]
    # Settings are keywords, which `config_keys` describes. Only `evaluate` makes an Evaluation.
    if not issubclass(value, (Exception, dict, pydantic.BaseModel, it.Evaluation)):
        described["constructor"] = _signature(value)
    return described


def _members(cls):
    inherited = {*dir(dict), *dir(tuple), *dir(Exception), *dir(pydantic.BaseModel)}
    names = {*dir(cls), *getattr(cls, "model_fields", ())}
    names |= (
        {field.name for field in dataclasses.fields(cls)}
        if dataclasses.is_dataclass(cls)
        else set()
    )
    members = {}
    for name in sorted(names - inherited):
        if not name.startswith("_"):
            member = getattr(cls, name, None)
            members[name] = _signature(member) if inspect.isfunction(member) else {}
    if issubclass(cls, tuple):
        members["in order"] = list(cls._fields)
    return members


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return {
        "in order": [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD],
        "keywords": [p.name for p in named],
        "defaults": {p.name: repr(p.default) for p in named if p.default is not p.empty},
        "required": [p.name for p in named if p.default is p.empty],
    }


def _command(command):
    hints = typing.get_type_hints(command.callback)
    arguments = [p for p in command.params if not p.opts[0].startswith("-")]
    options = {flag: p for p in command.params if p not in arguments for flag in p.opts}
    return {
        "in order": [_parameter(argument, hints[argument.name]) for argument in arguments],
        "flags": {flag: _parameter(option, hints[option.name]) for flag, option in options.items()},
        "required": [p.opts[0] for p in command.params if p.required],
    }


def _parameter(parameter, hint):
    choices = typing.get_args(hint) if typing.get_origin(hint) is typing.Literal else ()
    return {
        "default": None if parameter.default is None else str(parameter.default),
        "choices": [str(each) for each in (hint if isinstance(hint, enum.EnumType) else choices)],
        "switch": hint is bool,
        **({"many": True} if "list[" in str(hint) else {}),
    }


def _keys_of(cls):
    schema = cls.model_json_schema()
    return _keys(schema, schema.get("$defs", {}))


def _keys(schema, definitions):
    """A JSON Schema without its class names and prose."""
    if "$ref" in schema:
        return _keys(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    described = {}
    if "discriminator" in schema:
        kinds = schema["discriminator"]["mapping"]
        described = {
            "kinds": {kind: _keys({"$ref": to}, definitions) for kind, to in kinds.items()}
        }
    for choice in schema.get("anyOf", ()):
        own = _keys(choice, definitions)
        lists = {
            key: described[key] + own[key]
            for key in ("types", "values")
            if key in described.keys() & own
        }
        described |= own | lists
    if "type" in schema:
        described["types"] = schema["type"] if type(schema["type"]) is list else [schema["type"]]
    if "enum" in schema or "const" in schema:
        described["values"] = schema.get("enum") or [schema["const"]]
    if "properties" in schema:
        described["keys"] = {
            key: _keys(own, definitions) for key, own in schema["properties"].items()
        }
        described["required"] = schema.get("required", [])
    if isinstance(schema.get("items"), dict):
        described["items"] = _keys(schema["items"], definitions)
    if "default" in schema and not isinstance(schema["default"], dict):
        described["default"] = json.dumps(schema["default"])
    return described | {ours: schema[key] for key, ours in _LIMITS.items() if key in schema}
