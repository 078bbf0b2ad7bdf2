"""What can be set for each tenant's jobs. botocore checks no maximums or patterns, so we do."""

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import botocore.session

from mmt_scheduler.backends.sagemaker.container.launcher import SECONDS_TO_END
from mmt_scheduler.checks import check_choice, check_count, check_flag, check_number, refusal, require

CODE_CHANNEL = "mmt-code"
OUR_TAGS = ("mmt:tenant", "mmt:trial")
TAG_CHARACTERS = r"\w .:/=+\-@"
S3_URI = r"s3://[a-z0-9][a-z0-9.-]+(/.{0,800})?"
DAY = 86_400
LONGEST_KEEP_ALIVE = 21_600
# A job's name, code, checkpoints and one instance are how the backend follows it.
OUR_FIELDS = (
    *("TrainingJobName", "CheckpointConfig.S3Uri", "CheckpointConfig.LocalPath", "ResourceConfig.InstanceCount"),
    *("ResourceConfig.InstanceGroups", "AlgorithmSpecification.ContainerEntrypoint"),
)

_TEXTS = {
    "image": (r"\S{1,255}", "it must be the URI of an image, of at most 255 characters"),
    "role": (r"arn:aws[a-z-]*:iam::\d{12}:role/[\w+=,.@/-]{1,1900}", "it must be the ARN of an IAM role"),
    "instance_type": (r"ml\.[a-z0-9-]+\.[a-z0-9]+", "it must be an instance type, such as 'ml.m5.large'"),
    "python": (r".{1,256}", "it must name the image's interpreter, in at most 256 characters"),
}
# The most entries, the patterns of keys and of values, and the rule in words.
_TABLES = {
    "channels": (19, rf"(?!{CODE_CHANNEL}$)[A-Za-z0-9._-]{{1,64}}", S3_URI, "a name of A-Z a-z 0-9 . _ - to an S3 URI"),
    "env": (100, r"[A-Za-z_][A-Za-z0-9_]{0,511}", r"(?s).{0,512}", "a variable's name to at most 512 characters"),
    "tags": (
        50 - len(OUR_TAGS),
        rf"(?!aws:|mmt:)[{TAG_CHARACTERS}]{{1,128}}",
        rf"[{TAG_CHARACTERS}]{{0,256}}",
        "up to 128 letters, digits, spaces or _.:/=+-@ to up to 256, and not begin with 'aws:' or 'mmt:'",
    ),
}
_KINDS: dict[str, tuple[type, str]] = {
    **dict.fromkeys(("structure", "map"), (Mapping, "a table")),
    **dict.fromkeys(("integer", "long"), (int, "a whole number")),
    "list": (list, "a list"),
    "string": (str, "text"),
    "boolean": (bool, "true or false"),
}


@dataclass(frozen=True)
class JobOptions:
    """docs/sagemaker.md describes each."""

    image: str | None = None
    role: str | None = None
    instance_type: str = "ml.m5.large"
    volume_gb: int = 30
    python: str = "python3"
    channels: Mapping[str, str] = field(default_factory=dict)
    env: Mapping[str, str] = field(default_factory=dict)
    tags: Mapping[str, str] = field(default_factory=dict)
    subnets: Sequence[str] = ()
    security_groups: Sequence[str] = ()
    max_runtime_seconds: int = DAY
    spot: bool = False
    spot_wait_seconds: int = 3600
    keep_alive_seconds: int = 0
    grace_seconds: float = 10
    sync_seconds: float = 300
    request: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, (pattern, rule) in _TEXTS.items():
            value = getattr(self, name)
            require(matches(pattern, value) or (value is None and name in ("image", "role")), name, value, rule)
        for name in _TABLES:
            _check_table(name, getattr(self, name))
        self._check_network()
        check_count("volume_gb", self.volume_gb)
        check_count("max_runtime_seconds", self.max_runtime_seconds, at_most=28 * DAY)
        check_flag("spot", self.spot)
        check_count("spot_wait_seconds", self.spot_wait_seconds, at_most=28 * DAY)
        check_count("keep_alive_seconds", self.keep_alive_seconds, at_least=0, at_most=LONGEST_KEEP_ALIVE)
        rule = "spot instances cannot be kept warm"
        require(not (self.spot and self.keep_alive_seconds), "keep_alive_seconds", self.keep_alive_seconds, rule)
        check_number("sync_seconds", self.sync_seconds, at_least=0)
        check_number("grace_seconds", self.grace_seconds, at_least=0, at_most=SECONDS_TO_END)
        if self.request != {}:
            _check_fields("request", self.request, _request_shape())

    @property
    def kms_key(self) -> str | None:
        return self.request.get("OutputDataConfig", {}).get("KmsKeyId")

    def overlaid(self, changes: Mapping[str, Any], argument: str) -> "JobOptions":
        """Channels, variables, tags and fields of the request are added to ours; anything else replaces ours."""
        for name in changes:
            check_choice(argument, name, vars(self))
        tables = [name for name in _TABLES if isinstance(changes.get(name), Mapping)]
        merged: dict[str, Any] = {name: {**getattr(self, name), **changes[name]} for name in tables}
        merged |= {"request": combined(self.request, changes["request"])} if "request" in changes else {}
        return replace(self, **{**changes, **merged})

    def check_complete(self) -> None:
        for name in ("image", "role"):
            require(getattr(self, name) is not None, name, None, "the backend or the tenant's backend_options sets it")

    def _check_network(self) -> None:
        for name, most in (("subnets", 16), ("security_groups", 5)):
            ids = getattr(self, name)
            are_ids = isinstance(ids, list | tuple) and all(matches(r"[-0-9a-zA-Z]{1,32}", one) for one in ids)
            require(are_ids and len(ids) <= most, name, ids, f"it must be a list of at most {most} ids")
        are_paired = bool(self.subnets) == bool(self.security_groups)
        require(are_paired, "subnets", self.subnets, "subnets and security_groups need each other")


def matches(pattern: str, value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch(pattern, value) is not None


def combined(base: Any, more: Any) -> Any:
    """Tables key by key, and lists of tables one after the other. Anything else is replaced."""
    if isinstance(base, Mapping) and isinstance(more, Mapping):
        return {**base, **{key: combined(base.get(key), value) for key, value in more.items()}}
    are_lists = isinstance(base, list) and isinstance(more, list)
    return [*base, *more] if are_lists and all(isinstance(item, Mapping) for item in base) else more


@functools.cache
def _request_shape() -> Any:
    model = botocore.session.get_session().get_service_model("sagemaker")
    return model.operation_model("CreateTrainingJob").input_shape


def _check_fields(name: str, value: Any, shape: Any) -> None:
    """Against botocore's model of the service, for their names and types."""
    if name.removeprefix("request.") in OUR_FIELDS or name.startswith("request.HyperParameters.mmt_"):
        raise refusal(name, value, "the backend decides that itself")
    kind, words = _KINDS.get(shape.type_name, (object, ""))
    require(isinstance(value, kind) and (kind is bool or type(value) is not bool), name, value, f"it must be {words}")
    if shape.type_name == "list":
        for item in value:
            _check_fields(name, item, shape.member)
    for key in value if kind is Mapping else ():
        if shape.type_name == "structure":
            near = next((known for known in shape.members if known.lower() == str(key).lower()), None)
            require(near in (key, None), name, key, f"did you mean {near!r}?")
            check_choice(name, key, shape.members)
        _check_fields(f"{name}.{key}", value[key], shape.value if shape.type_name == "map" else shape.members[key])


def _check_table(name: str, table: Any) -> None:
    most, key_pattern, value_pattern, rule = _TABLES[name]
    require(isinstance(table, Mapping) and len(table) <= most, name, table, f"it must be a dict of at most {most}")
    for key, value in table.items():
        is_valid = matches(key_pattern, key) and matches(value_pattern, value)
        require(is_valid, name, {key: value}, f"each entry must map {rule}")
