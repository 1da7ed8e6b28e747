"""Checks a rig-file table against its settings, and words what is wrong."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from irshw.errors import InputError, suggest

M = TypeVar("M", bound=BaseModel)

# Pydantic's own words name Python's types, which a rig file does not have.
_WANTED = {
    **dict.fromkeys(("tuple_type", "list_type"), "It should be a list in square brackets"),
    **dict.fromkeys(("dict_type", "model_type"), "It should be a table of keys and values"),
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "It should be a whole number"),
    **dict.fromkeys(("float_type", "float_parsing"), "It should be a plain number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "It should be true or false"),
    **dict.fromkeys(("string_type", "path_type"), "It should be text in quotes"),
}


def validate(
    model: type[M], table: Mapping[str, Any], place: str, folder: Path, beside: Iterable[str] = ()
) -> M:
    """`place` is the table's name, and `beside` the keys that other models take from it."""
    try:
        return model.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the better message.
        first = min(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        key = ".".join(str(part) for part in (place, *first["loc"]) if part != "")
        cause, fix = _explain(first, model, beside)
        raise InputError(f"{key}: {cause}", fix) from error


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Say where an input error lies."""
    try:
        yield
    except InputError as error:
        error.cause = f"{place}: {error.cause}"
        raise


def _explain(
    detail: ErrorDetails, model: type[BaseModel], beside: Iterable[str]
) -> tuple[str, str]:
    *tables, key = detail["loc"] or ("",)
    for name in tables:
        model = _nested(model, name) or model
    field = model.model_fields.get(str(key))
    meaning = (field.description or "") if field else ""
    if detail["type"] == "extra_forbidden":
        return "unknown key", suggest(str(key), [*model.model_fields, *(() if tables else beside)])
    if detail["type"] == "missing" and isinstance(key, int):
        return "missing", "The list is too short."
    if detail["type"] == "missing":
        examples = field.examples if field else None
        example = f", such as {key} = {json.dumps(examples[0])}" if examples else ""
        return "missing", f"Add it{example}."
    if detail["type"] == "value_error":
        error = detail["ctx"]["error"]
        return (error.cause, error.fix) if isinstance(error, InputError) else (str(error), "")
    wanted = _WANTED.get(detail["type"]) or detail["msg"].replace("Input should", "It should")
    wanted = wanted.replace("Tuple should", "The list should").replace(" after validation", "")
    wanted = wanted.rstrip(".")
    return f"{repr(detail['input'])[:60]} will not do", f"{wanted}. {meaning}".strip()


def _nested(model: type[BaseModel], key: str | int) -> type[BaseModel] | None:
    field = model.model_fields.get(str(key))
    options = (field.annotation, *get_args(field.annotation)) if field else ()
    return next((o for o in options if isinstance(o, type) and issubclass(o, BaseModel)), None)
