"""Lists the public names of installed headers, with libclang. Only `record.py` imports this."""

import subprocess
import sysconfig
from pathlib import Path

import pybind11
from clang.cindex import AccessSpecifier, CursorKind, Diagnostic, Index, TranslationUnit

CLASSES = (CursorKind.CLASS_DECL, CursorKind.STRUCT_DECL, CursorKind.CLASS_TEMPLATE)
ALIASES = (CursorKind.TYPE_ALIAS_DECL, CursorKind.TYPE_ALIAS_TEMPLATE_DECL)
FUNCTIONS = (CursorKind.FUNCTION_DECL, CursorKind.FUNCTION_TEMPLATE, CursorKind.CXX_METHOD)
VALUES = (CursorKind.VAR_DECL, CursorKind.FIELD_DECL, CursorKind.ENUM_CONSTANT_DECL)
# libclang gives a variable template no kind of its own.
OTHERS = (CursorKind.ENUM_DECL, CursorKind.CONCEPT_DECL, CursorKind.UNEXPOSED_DECL)
NAMED = (*CLASSES, *ALIASES, *FUNCTIONS, *VALUES, *OTHERS, CursorKind.USING_DECLARATION)
PARAMETERS = (CursorKind.TEMPLATE_TYPE_PARAMETER, CursorKind.TEMPLATE_NON_TYPE_PARAMETER)

# A template's members are looked up in one instance of it. Its arguments go by the class's name, or
# else by the parameter's.
ARGUMENTS = {
    "BasicRecord": "StructFields<PN, Count>",
    "Client": "CounterPlugin",
    "Extremum": "double, true",
    "Field": "PN, Count",
    "Method": "int (*)()",
    "PluginReplica": "CounterPlugin, Counter",
    "Server": "CounterPlugin",
    "StructFields": "PN, Count",
    "Inner": "Count",
    "M": "Count",
    "T": "std::int64_t",
    "V": "std::uint64_t",
}


def parse(include, headers):
    site = Path(sysconfig.get_path("platlib"))
    builtin = subprocess.check_output(["clang++-16", "-print-resource-dir"], text=True).strip()
    folders = [include, pybind11.get_include(), sysconfig.get_path("include")]
    folders += [site / "libboost_headers/include", site / "cmeel.prefix/include"]
    folders += [site.parents[3] / "build/catch2/include"]
    flags = ["-std=c++20", "-DHANDOFF_NET_TLS", f"-resource-dir={builtin}"]
    unit = Index.create().parse(
        "all.cpp",
        [*flags, *(f"-I{folder}" for folder in folders)],
        [("all.cpp", "".join(f"#include <{header}>\n" for header in headers))],
        TranslationUnit.PARSE_SKIP_FUNCTION_BODIES,
    )
    if errors := [str(each) for each in unit.diagnostics if each.severity >= Diagnostic.Error]:
        raise RuntimeError("\n".join(errors))
    return unit.cursor


def declarations(scope, prefix=""):
    for cursor in scope.get_children():
        if cursor.kind == CursorKind.NAMESPACE:
            if cursor.spelling != "detail" and (prefix or cursor.spelling == "handoff"):
                yield from declarations(cursor, f"{prefix}{cursor.spelling}::")
        elif prefix and is_public(cursor) and cursor.semantic_parent.kind == scope.kind:
            yield (prefix + cursor.spelling).removeprefix("handoff::"), cursor


def is_public(cursor):
    """Leaves out operators, forward declarations and specializations."""
    if cursor.kind not in NAMED or not cursor.spelling.isidentifier():
        return False
    if cursor.access_specifier in (AccessSpecifier.PRIVATE, AccessSpecifier.PROTECTED):
        return False
    if cursor.kind in CLASSES:
        return cursor.is_definition() and cursor.get_num_template_arguments() <= 0
    return True


def names(name, cursor):
    yield name
    if cursor.kind == CursorKind.ENUM_DECL:
        yield from (f"{name}::{each.spelling}" for each in cursor.get_children() if is_public(each))


def members(name, cursor):
    """Pairs of a class, which may be a nested one, and the names of its members."""
    children = list(cursor.get_children())
    if parameters := [each.spelling for each in children if each.kind in PARAMETERS]:
        name += f"<{ARGUMENTS.get(cursor.spelling) or ', '.join(ARGUMENTS[p] for p in parameters)}>"
    public = [each for each in children if is_public(each) and each.spelling != cursor.spelling]
    if public:
        yield name, sorted({name for each in public for name in names(each.spelling, each)})
    for each in public:
        if each.kind in CLASSES and each.kind != CursorKind.CLASS_TEMPLATE:
            yield from members(f"{name}::{each.spelling}", each)


def write(include, folder):
    headers = {str(path.relative_to(include)): set() for path in sorted(include.rglob("*.hpp"))}
    classes = {}
    for name, cursor in declarations(parse(include, headers)):
        header = str(Path(cursor.location.file.name).relative_to(include))
        headers[header].update(names(name, cursor))
        if cursor.kind in CLASSES:
            classes.update(members(name, cursor))
    for file, table in (("headers.txt", headers), ("members.txt", classes)):
        lines = (" ".join([key, "=", *sorted(table[key])]) + "\n" for key in sorted(table))
        (folder / file).write_text("".join(lines))
