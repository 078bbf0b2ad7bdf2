"""The CreateTrainingJob request for one run."""

import json
import re
import uuid
from collections.abc import Mapping
from typing import Any

from mmt_scheduler.backends.sagemaker.options import CODE_CHANNEL, OUR_TAGS, TAG_CHARACTERS, JobOptions, combined
from mmt_scheduler.checks import require
from mmt_scheduler.journal.job_ledger import JobRecord
from mmt_scheduler.launch.plan import Plan

ROOT = "/opt/ml"
PIECE_LENGTH, MOST_PIECES = 2500, 100  # SageMaker's limits on hyperparameters


def job_name(tenant: str, trial_id: int) -> str:
    """Random, so that a job which has the name already can only be the outcome of our own earlier attempt."""
    words = re.findall(r"[A-Za-z0-9]+", tenant[:30])
    return "-".join(["mmt", *words, str(trial_id), uuid.uuid4().hex[:12]])


def training_request(
    job: JobRecord, options: JobOptions, plan: Plan, *, code_uri: str, output_uri: str
) -> dict[str, Any]:
    # A folder for each trial, in case a warm instance still has another's files.
    checkpoints = "checkpoints/" + "-".join(job.checkpoints.split("/")[-3:-1])
    settings = {"plan": vars(plan), "checkpoints": checkpoints, "sync_seconds": options.sync_seconds}
    labels = re.sub(f"[^{TAG_CHARACTERS}]", "_", job.tenant), str(job.trial_id)
    tags = {**options.tags, **dict(zip(OUR_TAGS, labels, strict=True))}
    request: dict[str, Any] = {
        "TrainingJobName": job.name,
        "RoleArn": options.role,
        "AlgorithmSpecification": {
            "TrainingImage": options.image,
            "TrainingInputMode": "File",
            "ContainerEntrypoint": [options.python, f"{ROOT}/input/data/{CODE_CHANNEL}/launcher.py"],
        },
        "HyperParameters": _in_pieces(settings),
        "InputDataConfig": [_channel(name, uri) for name, uri in {CODE_CHANNEL: code_uri, **options.channels}.items()],
        "OutputDataConfig": {"S3OutputPath": output_uri},
        "CheckpointConfig": {"S3Uri": job.checkpoints, "LocalPath": f"{ROOT}/{checkpoints}"},
        "ResourceConfig": {
            "InstanceType": options.instance_type,
            "InstanceCount": 1,
            "VolumeSizeInGB": options.volume_gb,
        },
        "StoppingCondition": {"MaxRuntimeInSeconds": options.max_runtime_seconds},
        "Tags": [{"Key": key, "Value": value} for key, value in tags.items()],
    }
    if options.env:
        request["Environment"] = dict(options.env)
    if options.subnets:
        request["VpcConfig"] = {"Subnets": list(options.subnets), "SecurityGroupIds": list(options.security_groups)}
    if options.spot:
        request["EnableManagedSpotTraining"] = True
        request["StoppingCondition"]["MaxWaitTimeInSeconds"] = options.max_runtime_seconds + options.spot_wait_seconds
    if options.keep_alive_seconds:
        request["ResourceConfig"]["KeepAlivePeriodInSeconds"] = options.keep_alive_seconds
    return combined(request, options.request)


def warm_kind(request: Mapping[str, Any]) -> str:
    """What must be equal for a job to reuse another's instance."""
    instance = {key: value for key, value in request["ResourceConfig"].items() if key != "KeepAlivePeriodInSeconds"}
    names = ("RoleArn", "VpcConfig", "EnableNetworkIsolation", "EnableInterContainerTrafficEncryption")
    return json.dumps([instance, *map(request.get, (*names, "EnableManagedSpotTraining"))], sort_keys=True)


def _in_pieces(settings: Mapping[str, Any]) -> dict[str, str]:
    text, most = json.dumps(settings), PIECE_LENGTH * MOST_PIECES
    require(len(text) <= most, "config", text, f"a training job takes at most {most:,} characters of JSON")
    starts = range(0, len(text), PIECE_LENGTH)
    return {f"mmt_plan_{index:02}": text[start : start + PIECE_LENGTH] for index, start in enumerate(starts)}


def _channel(name: str, uri: str) -> dict[str, Any]:
    source = {"S3DataType": "S3Prefix", "S3Uri": uri, "S3DataDistributionType": "FullyReplicated"}
    return {"ChannelName": name, "DataSource": {"S3DataSource": source}}
