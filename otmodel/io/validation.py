"""pydantic's report of a document's faults, as one line about the first."""

from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from otmodel.problem.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], document: object) -> Model:
    """Parse `document` as a `model`, or raise an InputError about its first fault."""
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


def _place(node: Any, fault: Any) -> str:
    """Name a fault's place, such as fleet.sites[2], without pydantic's names of union branches."""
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
