"""What scripts expect that were written for the `sagemaker-training` toolkit, whose entry point ours replaces."""

from __future__ import annotations

import json
import os
import re
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

LONGEST_VARIABLE = 30_000  # Linux allows 128 kB for one, and a little more for all.
_REPOSITORY = re.compile(r"arn:[^:]+:codeartifact:([^:]+):([^:]+):repository/([^/]+)/(.+)")


def variables(root: Path, program: str, arguments: Sequence[str]) -> dict[str, str]:
    """It also makes the folders that they name."""
    config, output = root / "input/config", root / "output"
    resources = {"current_host": "algo-1", "hosts": ["algo-1"], **_read(config / "resourceconfig.json")}
    channels = {path.name: str(path) for path in sorted((root / "input/data").iterdir()) if path.name != "mmt-code"}
    folders = {"model_dir": root / "model", "output_data_dir": output / "data", "output_dir": output}
    folders.update(output_intermediate_dir=output / "intermediate", input_dir=config.parent, input_config_dir=config)
    for folder in folders.values():
        folder.mkdir(parents=True, exist_ok=True)
    values = _values(arguments)
    facts = {
        **{name: str(folder) for name, folder in folders.items()},
        **{name: resources[name] for name in ("hosts", "current_host")},
        "current_instance_type": resources.get("current_instance_type", "local"),
        "network_interface_name": resources.get("network_interface_name", "eth0"),
        "num_cpus": os.cpu_count(),
        "num_gpus": _count_gpus(),
        "num_neurons": 0,
        "log_level": 20,
        "user_entry_point": program,
        "module_name": Path(program).stem,
        "resource_config": resources,
        "input_data_config": _read(config / "inputdataconfig.json"),
    }
    whole = {"channel_input_dirs": channels, "hyperparameters": values, "job_name": os.environ.get("TRAINING_JOB_NAME")}
    facts.update(training_env={**facts, **whole, "is_master": True}, channels=list(channels), hps=values)
    facts.update({f"channel_{name}": path for name, path in channels.items()}, user_args=list(arguments))
    facts.update({f"hp_{name}": value for name, value in values.items()})
    texts = {f"SM_{name.upper()}": one if isinstance(one, str) else json.dumps(one) for name, one in facts.items()}
    # The toolkit keeps a hyphen in a channel's name, which a shell cannot read.
    texts.update({name.replace("-", "_"): text for name, text in texts.items()})
    return {name: text for name, text in texts.items() if len(text) <= LONGEST_VARIABLE and "\0" not in text}


def package_index(arn: str) -> str:
    """The address of a CodeArtifact repository, with a token of the job's role in it."""
    import boto3

    match = _REPOSITORY.fullmatch(arn)
    if match is None:
        raise ValueError(f"CA_REPOSITORY_ARN={arn!r} is not valid: it must be the ARN of a CodeArtifact repository")
    region, owner, domain, repository = match.groups()
    client, place = boto3.client("codeartifact", region_name=region), {"domain": domain, "domainOwner": owner}
    token = client.get_authorization_token(**place)["authorizationToken"]
    url = urlsplit(client.get_repository_endpoint(**place, repository=repository, format="pypi")["repositoryEndpoint"])
    return f"{url.scheme}://aws:{quote(token, safe='')}@{url.netloc}{url.path.rstrip('/')}/simple/"


def _values(arguments: Sequence[str]) -> dict[str, Any]:
    values, words = {}, iter(arguments)
    for option in (word for word in words if word.startswith("--")):
        name, is_joined, text = option[2:].partition("=")
        if not name.startswith("st_"):
            values[name] = text = text if is_joined else next(words, "")
            with suppress(ValueError):
                values[name] = json.loads({"True": "true", "False": "false", "None": "null"}.get(text, text))
    return values


def _count_gpus() -> int:
    try:
        listing = subprocess.run(["nvidia-smi", "--list-gpus"], capture_output=True, text=True).stdout
    except OSError:
        return 0
    return sum(line.startswith("GPU ") for line in listing.splitlines())


def _read(file: Path) -> dict[str, Any]:
    return json.loads(file.read_text()) if file.is_file() else {}
