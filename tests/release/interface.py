"""What a release offers to the programs that are written against it.

Run in a checkout of the release, ``python tests/release/interface.py`` prints its record. A record
is never replaced.
"""

import ast
import importlib
import inspect
import json
import pkgutil
import re
from dataclasses import fields, is_dataclass
from pathlib import Path


def arguments(function):
    """The names in order. ``=`` marks one with a default, and ``*`` one given only by name."""
    signature = inspect.signature(getattr(function, "py_func", function))
    return " ".join(
        "*" * (one.kind is one.KEYWORD_ONLY) + one.name + "=" * (one.default is not one.empty)
        for one in signature.parameters.values()
        if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    )


def defined_names(module):
    """Its own public names, and what it exports."""
    names = set(getattr(module, "__all__", ()))
    for node in ast.parse(Path(module.__file__).read_text()).body:
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            names.add(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stores = (one for one in ast.walk(node) if isinstance(one, ast.Name))
            names |= {one.id for one in stores if isinstance(one.ctx, ast.Store)}
    return sorted(name for name in names if name[0] != "_" and hasattr(module, name))


def describe(module):
    """The arguments of each callable, by dotted name. Anything else has ``None``."""
    found = {}
    for name in defined_names(module):
        value = getattr(module, name)
        ours = getattr(value, "__module__", None) == module.__name__
        found[name] = None
        if ours and inspect.isfunction(getattr(value, "py_func", value)):
            found[name] = arguments(value)
        elif ours and inspect.isclass(value):
            if is_dataclass(value) or "__init__" in vars(value) or hasattr(value, "_fields"):
                found[name] = None if getattr(value, "_is_protocol", False) else arguments(value)
            for member in (key for key in vars(value) if key[0] != "_"):
                held = getattr(value, member)
                is_call = inspect.isfunction(held) or inspect.ismethod(held)
                found[f"{name}.{member}"] = arguments(held) if is_call else None
    return found


def config_keys(schema, prefix=""):
    for field in fields(schema):
        yield prefix + field.name
        if is_dataclass(field.type):
            yield from config_keys(field.type, f"{prefix}{field.name}.")


def schema_of(path):
    """The class path that a YAML file names, if it does."""
    return next(iter(re.findall(r"schema@\w+: (\S+)", path.read_text())), None)


def record():
    import gymnasium

    import rlflow
    from rlflow.cli.usage import COMMANDS, CONFIGS
    from rlflow.core.stored import STORED

    found = (one.name for one in pkgutil.walk_packages(rlflow.__path__, "rlflow."))
    names = ["rlflow", *(name for name in found if not name.endswith("__main__"))]
    modules = {name: describe(importlib.import_module(name)) for name in names}
    configs = {}
    for path in sorted(CONFIGS.rglob("*.yaml")):
        schema = schema_of(path)
        keys = " ".join(config_keys(pkgutil.resolve_name(schema))) if schema else ""
        configs[path.relative_to(CONFIGS).as_posix()] = [schema, keys]
    return {
        "commands": list(COMMANDS),
        "environments": sorted(key for key in gymnasium.registry if key.startswith("rlflow/")),
        "stored": {kind: " ".join(f.name for f in fields(cls)) for kind, cls in STORED.items()},
        "configs": configs,
        "modules": modules,
    }


if __name__ == "__main__":
    parts = []
    for title, part in record().items():
        if isinstance(part, dict):
            rows = ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
            parts.append(f'"{title}": {{\n{rows}\n}}')
        else:
            parts.append(f'"{title}": {json.dumps(part)}')
    print("{\n" + ",\n".join(parts) + "\n}")
