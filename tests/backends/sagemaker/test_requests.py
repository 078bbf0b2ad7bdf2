import json
import re

import pytest

from mmt_scheduler import Tenant
from mmt_scheduler.backends.sagemaker import SageMakerBackend
from mmt_scheduler.backends.sagemaker.job_log import ReportParser
from mmt_scheduler.backends.sagemaker.options import JobOptions
from mmt_scheduler.launch import shipping
from mmt_scheduler.runtime.sagemaker_settings import SageMakerSettings
from tests.backends.sagemaker.double import IMAGE, ROLE
from tests.backends.sagemaker.service_model import violations


@pytest.fixture
def request_of(write_script):
    def request(name="a", config=None, defaults=None, **options):
        tenant = Tenant(name, {"x": 1}, metric="loss", entry_point=write_script(""), backend_options=options)
        settings = {"s3_uri": "s3://bucket/p", "image": IMAGE, "role": ROLE, **(defaults or {})}
        backend = SageMakerBackend({name: tenant}, **settings)
        backend.check(tenant)
        request = backend.request({"tenant": name, **(config or {})})
        assert violations("CreateTrainingJob", request) == []
        return request

    return request


@pytest.mark.parametrize("name", ["_a.b_", "x" * 100, "模型, {1}", "a-" * 50])
def test_any_tenant_gets_a_valid_name_and_tag(request_of, name):
    assert [tag["Key"] for tag in request_of(name)["Tags"]] == ["mmt:tenant", "mmt:trial"]


def test_the_service_model_catches_what_botocore_lets_through(request_of):
    request = request_of() | {"TrainingJobName": "a_b", "HyperParameters": {"x": "y" * 2501}}
    assert len(violations("CreateTrainingJob", request)) == 2


def test_a_tenants_options_go_over_the_defaults(request_of):
    defaults = {"instance_type": "ml.c5.xlarge", "tags": {"team": "ml"}, "channels": {"train": "s3://data/all/"}}
    own = {"instance_type": "ml.g5.xlarge", "tags": {"cost": "7"}, "channels": {"train": "s3://data/own/"}}
    request = request_of(defaults=defaults, spot=True, subnets=["subnet-1"], security_groups=["sg-1"], **own)
    assert request["ResourceConfig"]["InstanceType"] == "ml.g5.xlarge"
    assert {tag["Key"] for tag in request["Tags"]} == {"team", "cost", "mmt:tenant", "mmt:trial"}
    assert request["InputDataConfig"][1]["DataSource"]["S3DataSource"]["S3Uri"] == "s3://data/own/"
    assert request["EnableManagedSpotTraining"] and request["VpcConfig"]["Subnets"] == ["subnet-1"]
    assert request["StoppingCondition"] == {"MaxRuntimeInSeconds": 86_400, "MaxWaitTimeInSeconds": 90_000}
    assert request["CheckpointConfig"]["S3Uri"].endswith("/0/")


def test_any_field_of_the_request_can_be_set(request_of):
    required = {"EnableNetworkIsolation": True, "OutputDataConfig": {"KmsKeyId": "key"}}
    files = {"FileSystemId": "fs-12345678", "FileSystemAccessMode": "ro", "FileSystemType": "EFS", "DirectoryPath": "/"}
    own = {"ResourceConfig": {"VolumeKmsKeyId": "disk"}}
    own["InputDataConfig"] = [{"ChannelName": "train", "DataSource": {"FileSystemDataSource": files}}]
    request = request_of(defaults={"request": required}, request=own, keep_alive_seconds=21_600)
    assert request["EnableNetworkIsolation"] and request["OutputDataConfig"].keys() == {"S3OutputPath", "KmsKeyId"}
    assert {"VolumeKmsKeyId": "disk", "InstanceCount": 1}.items() <= request["ResourceConfig"].items()
    assert [channel["ChannelName"] for channel in request["InputDataConfig"]] == ["mmt-code", "train"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instance_typ": "ml.m5.large"}, "did you mean 'instance_type'"),
        ({"role": "admin"}, "role='admin' is not valid"),
        ({"image": None}, "image=None is not valid"),
        ({"tags": {"a": "1,2"}}, "tags={'a': '1,2'}"),
        ({"tags": {"mmt:tenant": "b"}}, "tags="),
        ({"env": {"A": "x" * 513}}, "env="),
        ({"channels": {"mmt-code": "s3://data/"}}, "channels="),
        ({"channels": ["s3://data/"]}, "it must be a dict"),
        ({"spot": True, "keep_alive_seconds": 60}, "cannot be kept warm"),
        ({"grace_seconds": 111}, "at most 110"),
        ({"keep_alive_seconds": 21_601}, "at most 21600"),
        ({"request": {"OutputDataConfig": {"KMSKeyId": "key"}}}, "did you mean 'KmsKeyId'"),
        ({"request": {"EnableNetworkIsolation": "yes"}}, "it must be true or false"),
        ({"request": {"ResourceConfig": {"InstanceCount": 2}}}, "the backend decides that itself"),
        ({"request": []}, "it must be a table"),
        ({"subnets": ["subnet-1"]}, "need each other"),
    ],
)
def test_bad_options_are_refused(request_of, options, message):
    with pytest.raises(ValueError, match=f"Tenant 'a': .*{re.escape(message)}"):
        request_of(**options)


def test_what_is_too_large_is_refused(request_of, monkeypatch):
    assert len(request_of(config={"x": "y" * 240_000})["HyperParameters"]) == 97
    with pytest.raises(ValueError, match="at most 250,000 characters"):
        request_of(config={"x": "y" * 250_000})
    monkeypatch.setattr(shipping, "MAX_MEGABYTES", 1e-5)
    with pytest.raises(ValueError, match="keep data where the workers can read it"):
        request_of()


def test_the_pool_file_has_every_job_option():
    assert vars(JobOptions()).keys() <= SageMakerSettings.model_fields.keys()


def test_reports_are_found_wherever_a_line_is_cut():
    lines = [f"[tune-metric]: {json.dumps({'epoch': epoch, 'note': '} {'})}" for epoch in (1, 2)]
    text = f"noise {lines[0]}[tune-metric]: {{broken{lines[1]}"
    for cut in range(len(text) + 1):
        parser = ReportParser()
        reports = [*parser.feed([text[:cut]]), *parser.feed([]), *parser.feed([text[cut:]]), *parser.feed(["more"])]
        assert [report["epoch"] for report in reports] == [1, 2]
