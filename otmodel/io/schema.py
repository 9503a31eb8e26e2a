"""What the schemas of TOML and JSON files share: strict types, and errors of one line."""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from otmodel.problem.errors import InputError, unknown_name

Model = TypeVar("Model", bound=BaseModel)


def _as_whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_as_whole)]


class Section(BaseModel):
    """A table of known keys. Any other is a slip, and is refused."""

    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for name in table if isinstance(table, dict) else ():
            if name not in cls.model_fields:
                hint = name.lower().strip()
                if hint in cls.model_fields:
                    raise InputError(f"unknown key '{name}': did you mean '{hint}'?")
                raise unknown_name("key", name, cls.model_fields)
        return table

    def given(self) -> dict[str, Any]:
        """The keys that have a value."""
        return {name: value for name, value in self if value is not None}


def validate(model: type[Model], document: object) -> Model:
    """`document` as a `model`, or an InputError about its first fault."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        faults = [(_place(document, fault), fault) for fault in error.errors()[:50]]
    # Each branch of a union reports its own fault. The deepest is in the branch that was meant.
    place, fault = max(
        (found for found in faults if found[0].startswith(faults[0][0])),
        key=lambda found: len(found[0]),
    )
    cause = str(fault["ctx"]["error"]) if fault["type"] == "value_error" else _cause(fault)
    raise InputError(f"{place}: {cause}" if place else cause)


def require_format(version: object, newest: int) -> None:
    if isinstance(version, int | float) and version > newest:
        raise InputError(f"format {version} is newer than this otmodel reads ({newest}): upgrade")
    if isinstance(version, bool) or version not in range(1, newest + 1):
        raise InputError(f"it needs the key 'format', set to {newest}; got {version!r:.40}")


def _place(node: Any, fault: Any) -> str:
    """Such as fleet.sites[2], without the names of union branches that pydantic puts in."""
    place = ""
    for step in fault["loc"]:
        if isinstance(node, dict) and step in node:
            place, node = f"{place}.{step}", node[step]
        elif isinstance(node, list) and isinstance(step, int):
            place, node = f"{place}[{step}]", node[step]
    return place.lstrip(".")


def _cause(fault: Any) -> str:
    if fault["type"] == "missing":
        return f"the key '{fault['loc'][-1]}' is missing"
    rule = "should be a table of keys" if fault["type"] == "model_type" else fault["msg"]
    rule = rule.removeprefix("Input ").replace(" after validation", "")
    return f"{rule[0].lower()}{rule[1:]}; got {fault['input']!r:.60}"
