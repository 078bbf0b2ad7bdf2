"""The checks of a request that botocore leaves to the service."""

import functools
import re

import botocore.session

# The model's patterns are Java's.
UNICODE_CLASSES = {r"\p{L}": r"\w", r"\p{N}": r"\d", r"\p{Z}": " "}


@functools.cache
def _model():
    return botocore.session.get_session().get_service_model("sagemaker")


def violations(operation, request):
    return list(_violations(_model().operation_model(operation).input_shape, request, operation))


def _violations(shape, value, path):
    rules = shape.metadata
    if shape.type_name == "structure":
        yield from (f"{path}.{name} is missing" for name in shape.required_members if name not in value)
        for name, member in value.items():
            yield from _violations(shape.members[name], member, f"{path}.{name}")
        return
    size = value if isinstance(value, int | float) else len(value)
    if not rules.get("min", size) <= size <= rules.get("max", size):
        yield f"{path} has size {size}"
    if shape.type_name == "list":
        for member in value:
            yield from _violations(shape.member, member, f"{path}[]")
    elif shape.type_name == "map":
        for key, member in value.items():
            yield from _violations(shape.key, key, f"a key of {path}")
            yield from _violations(shape.value, member, f"{path}.{key}")
    elif shape.type_name == "string":
        pattern = functools.reduce(
            lambda text, pair: text.replace(*pair), UNICODE_CLASSES.items(), rules.get("pattern", "")
        )
        if (pattern and not re.fullmatch(pattern, value)) or (shape.enum and value not in shape.enum):
            yield f"{path} cannot be {value!r}"
