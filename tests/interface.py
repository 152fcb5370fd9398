"""All that scripts, files and links may rely on, as text. To record a deliberate change:

python -m tests.interface
"""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import typer
from pydantic import BaseModel

import engine
from dashboard.pages_index import PAGES
from engine.cli.commands import app
from engine.cli.team_file import TeamFile
from engine.models.registry import MODELS
from engine.workspace.run_archive import MEMBERS

ROOT, PINNED = Path(__file__).parents[1], Path(__file__).with_suffix(".txt")
FILES = (
    *(engine.Spec, engine.Mapping, engine.Scenario, engine.ProjectionSpec),
    *(engine.ValidationSpec, engine.Outline, TeamFile),
)
# Those that docs/python.md names. A class's other attributes may change.
ATTRIBUTES = {
    engine.Backtest: "table",
    engine.Loan: "changed",
    engine.LoanForecast: "curves chances figures change_from warnings",
    engine.Mapping: "read to_toml",
    engine.Outline: "read to_toml",
    engine.Panel: "info loans rejected",
    engine.Projection: "totals loans cash_flows yearly_flows segments change_from warnings",
    engine.Reproduction: "verdict differences notes same_data versions parameters",
    engine.Run: "spec converged warnings to_arviz",
    engine.Scenario: "read to_toml",
    engine.Sensitivity: "tornado contributions sweep surface break_even",
    engine.Spec: "read to_toml",
    engine.Validation: "metrics findings measured_on warnings",
    engine.Workspace: "import_files add_panel panel fit run datasets runs",
}
MADE_BY_USERS = (engine.Loan, engine.Sensitivity, engine.Workspace)
# Keyword arguments that only Runoff itself passes.
NOT_PROMISED = ("past", "columns", "inputs", "swept", "less")


def describe():
    sections = {
        "Python": python_names(),
        "Commands": commands(),
        "Pages": [f"/{name}" for name in PAGES] + [f"?{key}=" for key in address_keys()],
        "Environment variables": sorted(set(in_source(r"\bRUNOFF_[A-Z_]+\b"))),
        "Models": list(MODELS),
        "Members of a run file": sorted(MEMBERS),
        **{f"Keys of {kind.__name__}": keys_of(kind) for kind in FILES},
    }
    return "\n".join(
        f"# {title}\n" + "".join(f"{line}\n" for line in lines) for title, lines in sections.items()
    )


def python_names():
    for name in engine.__all__:
        value = getattr(engine, name)
        called = inspect.isfunction(value) or value in MADE_BY_USERS
        yield name + (signature(value) if called else "")
    for kind, names in ATTRIBUTES.items():
        for name in names.split():
            value = getattr(kind, name, None)
            if value is None:
                fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else []
                if name not in (*(each.name for each in fields), *inspect.signature(kind).parameters):
                    continue  # and so it shows as lost
            yield f"{kind.__name__}.{name}" + (
                signature(value) if inspect.isroutine(value) and callable(value) else ""
            )


def signature(function):
    """Without annotations, which each version of Python prints in its own way."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self" and not (each.kind == each.KEYWORD_ONLY and each.name in NOT_PROMISED)
    ]
    return re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(parameters)))


def commands():
    root = typer.main.get_command(app)
    for name, command in [("", root), *sorted(root.commands.items())]:
        yield f"runoff {name}".strip()
        for each in command.params:
            is_option = each.param_type_name == "option"
            names = " ".join([*each.opts, *each.secondary_opts]) if is_option else each.name.upper()
            facts = [
                *["takes a value"] * (is_option and not each.is_flag),
                *["repeats"] * (each.multiple or each.nargs == -1),
                *["required"] * each.required,
                *[f"default {each.default}"] * (each.default is not None and each.default is not False),
            ]
            yield f"    {names}  {', '.join(facts)}".rstrip()


def address_keys():
    literal = in_source(r"""st\.query_params(?:\.get\(|\[)"(\w+)\"""")
    return sorted({*literal, *in_source(r"""^_ADDRESS\b[^=\n]*= "(\w+)\"""")})


def in_source(pattern):
    for package in ("engine", "dashboard"):
        for path in (ROOT / package).rglob("*.py"):
            yield from re.findall(pattern, path.read_text(encoding="utf-8"), re.MULTILINE)


def keys_of(kind: type[BaseModel]):
    schema = kind.model_json_schema()
    tables, lines = schema.pop("$defs", {}), []

    def words(value, key):
        if "$ref" in value:
            value = tables[value["$ref"].rpartition("/")[2]]
        if "anyOf" in value:
            return " or ".join(words(each, key) for each in value["anyOf"] if each.get("type") != "null")
        if "enum" in value or "const" in value:
            return " | ".join(map(json.dumps, value.get("enum") or [value["const"]]))
        for name, each in value.get("properties", {}).items():
            dotted = f"{key}.{name}".lstrip(".")
            default = each.get("default")
            usual = "" if default is None or isinstance(default, dict) else f" = {json.dumps(default)}"
            lines.append(
                f"{dotted}: {words(each, dotted)}{usual}{', required' * (name in value.get('required', []))}"
            )
        if isinstance(value.get("additionalProperties"), dict):
            return f"table of ({words(value['additionalProperties'], f'{key}.*')})"
        if "items" in value:
            return f"list of ({words(value['items'], f'{key}[]')})"
        return {"object": "table", "array": "list"}.get(value.get("type"), value.get("type", "any"))

    words(schema, "")
    return sorted(lines)


if __name__ == "__main__":
    PINNED.write_text(describe(), encoding="utf-8", newline="\n")
