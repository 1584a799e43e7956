"""Describes a package's public names and its command's flags, and finds what a later one broke.

A description maps each dotted name, or each command and flag, to plain data.
"""

import argparse
import ast
import importlib
import inspect
import pkgutil
import re
import textwrap
from unittest import mock

# The stored pickles test these, and a class may change from one of them to another.
PICKLING = {"__getnewargs__", "__getstate__", "__reduce__", "__setstate__"}
HOOKS = {"__init__", "__new__", "__post_init__", "__init_subclass__", "__annotate_func__"}
UNDERSCORED = re.compile(r"__\w+__|_repr_\w+_|_asdict|_replace")
# Only the library constructs these, and from private objects.
MADE_INSIDE = {"BaseClient", "BaseMonoid", "Connecting", "Diagram"}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def describe_package(package, *, imported=False):
    """With `imported`, a module without `__all__` also offers the names that it imports."""
    found = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    described = {}
    for path in [package.__name__, *(each.name for each in found if "._" not in each.name)]:
        module = importlib.import_module(path)
        described[path] = {"kind": "module"}
        for name in exports(module, imported):
            described |= describe(f"{path}.{name}", getattr(module, name))
    return described


def exports(module, imported):
    version = ["__version__"] if hasattr(module, "__version__") else []
    if hasattr(module, "__all__"):
        return [*module.__all__, *version]
    names = list(vars(module)) if imported else []
    for node in ast.parse(inspect.getsource(module)).body:
        targets = getattr(node, "targets", [getattr(node, "target", node)])
        names += [getattr(each, "id", getattr(each, "name", "_")) for each in targets]
    return [name for name in names if not name.startswith("_")] + version


def describe(path, thing):
    if inspect.ismodule(thing):
        return {path: {"kind": "module"}}
    if not inspect.isclass(thing):
        return {path: function(thing) if inspect.isroutine(thing) else {"kind": "attribute"}}
    package = path.partition(".")[0]
    bases = [base for base in thing.__mro__[1:-1] if is_public_base(base, package)]
    whole = {"kind": "class", "bases": [base.__name__ for base in bases]}
    own = [base for base in thing.__mro__ if base.__module__.partition(".")[0] == package]
    described = {}
    for base in reversed(own):
        for name in ("__new__", "__init__"):
            if inspect.isfunction(getattr(base, name)) and name in vars(base):
                whole["parameters"] = parameters(getattr(base, name))[1:]
        if base.__name__ in MADE_INSIDE:
            whole.pop("parameters", None)
        for name in attributes(base):
            described[f"{path}.{name}"] = {"kind": "attribute"}
        for name, value in vars(base).items():
            if not name.startswith("_") or is_special_method(name, value):
                described[f"{path}.{name}"] = member(value)
    return {path: whole, **described}


def is_public_base(base, package):
    home = base.__module__.partition(".")[0]
    if home == package:
        return base.__name__ in importlib.import_module(package).__all__
    return home in ("builtins", "typing")


def is_special_method(name, value):
    return UNDERSCORED.fullmatch(name) and name not in PICKLING | HOOKS and callable(value)


def attributes(kind):
    """The public names that a class annotates, or that its methods assign to `self`."""
    names = list(inspect.get_annotations(kind))
    for method in filter(inspect.isfunction, vars(kind).values()):
        try:
            tree = ast.parse(textwrap.dedent(inspect.getsource(method)))
        except OSError:  # a dataclass or a named tuple generated it
            continue
        for node in ast.walk(tree):
            match node:
                case ast.Attribute(ast.Name("self"), name, ast.Store()):
                    names.append(name)
    return [name for name in names if not name.startswith("_")]


def member(value):
    if isinstance(value, staticmethod):
        return function(value.__func__, "class method")
    if isinstance(value, classmethod):
        return function(value.__func__, "class method", bound=True)
    if isinstance(value, property):
        return {"kind": "attribute"} | ({"writable": True} if value.fset else {})
    return function(value, "method", bound=True) if callable(value) else {"kind": "attribute"}


def function(thing, kind="function", *, bound=False):
    described = {"kind": f"async {kind}" if inspect.iscoroutinefunction(thing) else kind}
    if inspect.isfunction(inspect.unwrap(thing)):  # compiled functions give no signature
        described["parameters"] = parameters(thing)[bound:]
    return described


def parameters(thing):
    """For each, its name, its kind and, if it has one, its default."""
    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [text(each.default)])]
        for each in inspect.signature(thing).parameters.values()
    ]


def text(value):
    return re.sub(r" at 0x\w+", "", repr(value))


def describe_command(main):
    """`main` builds its parser and parses with it, so this stops it there."""

    class Built(BaseException):
        pass

    def stop(parser, *_, **__):
        raise Built(parser)

    try:
        with mock.patch.object(argparse.ArgumentParser, "parse_known_args", stop):
            main([])
    except Built as built:
        return describe_parser(built.args[0].prog, built.args[0])
    raise AssertionError("the command parsed nothing")


def describe_parser(path, parser):
    described, required, position = {}, [], 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                described |= describe_parser(f"{path} {name}", command)
            continue
        position += not action.option_strings
        names = action.option_strings or [f"#{position}"]
        required += names[:1] * action.required
        flag = {"kind": "flag", "takes": action.nargs, "default": text(action.default)}
        flag["repeats"] = isinstance(action, argparse._AppendAction)
        flag["choices"] = action.choices and sorted(map(str, action.choices))
        described |= {f"{path} {name}": flag for name in names}
    return {path: {"kind": "command", "required": required}, **described}


def breaks(released, today):
    """A line for each way in which code written for `released` could fail with `today`."""
    return [
        f"{name}: {problem}"
        for name, old in released.items()
        for problem in (changes(old, today[name]) if name in today else ["is gone"])
    ]


def changes(old, new):
    for key, was in old.items():
        now = new.get(key)
        if key == "parameters" and now is not None:
            yield from parameter_changes(was, now)
        elif key in ("bases", "choices"):
            if now is not None and (was is None or set(was) - set(now)):
                yield f"{key} were {was}, and are {now}"
        elif key == "required":
            yield from (f"{flag} is now required" for flag in now or () if flag not in was)
        elif now != was:
            yield f"{key} was {was}, and is {now}"


def parameter_changes(old, new):
    positional = [each for each in new if each[1] in POSITIONAL]
    named = [each for each in new if each[1] in ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")]
    matched = []
    for position, (name, kind, *default) in enumerate(old):
        found = positional[position : position + 1] if kind in POSITIONAL else new
        if kind.startswith("VAR_"):
            found = [each for each in found if each[1] == kind]
        elif kind != "POSITIONAL_ONLY":
            found = [each for each in found if each in named and each[0] == name]
        matched += found
        if not found:
            yield f"{name} can no longer be passed as {kind}"
        elif default and found[0][2:] != default:
            yield f"the default of {name} was {default[0]}"
    for each in new:
        if each not in matched and not each[1].startswith("VAR_") and not each[2:]:
            yield f"{each[0]} is new and has no default"
