"""An AWS account on loopback. moto serves S3 and the logs; training jobs are ours, since moto runs none."""

import json
import logging
import os
import sys
import threading
import time
import uuid
from collections import Counter, defaultdict, deque
from contextlib import contextmanager, suppress
from unittest import mock

import boto3
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug import Request, Response
from werkzeug.serving import make_server

from mmt_scheduler.backends.sagemaker import SageMakerBackend
from mmt_scheduler.backends.sagemaker.aws import Timer
from tests.backends.sagemaker.instance import Instance
from tests.backends.sagemaker.service_model import violations

LOG_GROUP = "/aws/sagemaker/TrainingJobs"
IMAGE = "123456789012.dkr.ecr.us-east-1.amazonaws.com/train:1"
ROLE = "arn:aws:iam::123456789012:role/train"
SERVICE_KEY = "the-service-itself"
LOST_REPLY, EMPTY_PAGE = "the call works, and its reply is lost", "no events, and the same place in the stream"


class FastTimer(Timer):
    SPEED = 50

    def now(self):
        return time.monotonic() * self.SPEED

    def sleep(self, seconds):
        time.sleep(seconds / self.SPEED)


class Refusal(Exception):
    """Its arguments are the code and the message."""


class Account:
    """Calling it makes a controller's backend. Its attributes inject the delays and faults."""

    def __init__(self, directory):
        self._directory, self._moto = directory, DomainDispatcherApplication(create_backend_app)
        self._bucket = f"bucket-{uuid.uuid4().hex}"
        self.s3_uri = f"s3://{self._bucket}/tuning"
        self.jobs, self.calls, self.invalid = [], Counter(), []
        self.faults = defaultdict(deque)  # by operation: error codes, LOST_REPLY or EMPTY_PAGE, one for each call
        self.quota = 1000
        self.start_failure = None
        self.event_length = 16_000
        self.may_start, self.may_end = threading.Event(), threading.Event()
        self.may_start.set()
        self.may_end.set()
        self.logs_are_late = False
        self.upload_seconds = lambda name: 0  # for a checkpoint's file, by its path within the folder
        self.refusal_of_credentials = None  # an error code
        self.s3_is_answering = threading.Event()  # It holds up the backend's calls, not the jobs'.
        self.s3_is_answering.set()
        self.python = sys._base_executable  # Outside our virtual environment, it is an image without Syne Tune.
        self.requests = []  # those that came from outside the account
        self._unpublished, self._streams, self._log_lock = [], set(), threading.Lock()

    def __call__(self, entry_point, **options):
        defaults = {"s3_uri": self.s3_uri, "image": IMAGE, "role": ROLE, "timer": FastTimer()}
        patience = {"late_seconds": 500, "exit_seconds": 3000}  # A busy machine must not make the fast timer run out.
        return SageMakerBackend(entry_point, **{**defaults, **patience, "grace_seconds": 2, **options})

    def open(self):
        ours = {"aws_access_key_id": SERVICE_KEY, "aws_secret_access_key": "testing"}
        self._s3, self._logs = boto3.client("s3", **ours), boto3.client("logs", **ours)
        self._s3.create_bucket(Bucket=self._bucket)
        if not self._logs.describe_log_groups()["logGroups"]:
            self._logs.create_log_group(logGroupName=LOG_GROUP)

    def close(self):
        self.may_end.set()
        self.s3_is_answering.set()
        for job in self.jobs:
            job.destroy()

    def objects(self, uri):
        prefix = self._key(uri)
        listing = self._s3.list_objects_v2(Bucket=self._bucket, Prefix=prefix).get("Contents", [])
        found = {}
        for key in (item["Key"] for item in listing):
            with suppress(self._s3.exceptions.NoSuchKey):  # A running job has deleted it.
                found[key[len(prefix) :]] = self._s3.get_object(Bucket=self._bucket, Key=key)["Body"].read()
        return found

    def put(self, uri, content):
        if content is None:
            self._s3.delete_object(Bucket=self._bucket, Key=self._key(uri))
        else:
            self._s3.put_object(Bucket=self._bucket, Key=self._key(uri), Body=content)

    def log(self, stream, line):
        """Keeps the line until someone reads the logs, which spares moto a request for each."""
        pieces = [line[start : start + self.event_length] for start in range(0, len(line), self.event_length)]
        with self._log_lock:
            self._unpublished += [(stream, piece) for piece in pieces]

    def serve(self, environ, start_response):
        request = Request(environ)
        service, _, operation = request.headers.get("X-Amz-Target", "").partition(".")
        if SERVICE_KEY in request.headers.get("Authorization", ""):
            return self._moto(environ, start_response)
        self.requests.append(request)
        if not service:
            self.s3_is_answering.wait()
        if response := self._refuse_credentials(service) or self._code_artifact(request):
            return response(environ, start_response)
        self.calls[operation] += 1
        fault = self.faults[operation].popleft() if self.faults[operation] else None
        try:
            if fault not in (None, LOST_REPLY, EMPTY_PAGE):
                raise Refusal(fault, "injected")
            if fault == EMPTY_PAGE:
                body = {"events": [], "nextForwardToken": self._synonym(json.loads(request.data).get("nextToken"))}
            elif service == "SageMaker":
                body = self._training_call(operation, json.loads(request.data))
            else:
                if operation in ("GetLogEvents", "DescribeLogStreams"):
                    self._publish()
                return self._moto(environ, start_response)
            response = Response(json.dumps(body), 500 if fault == LOST_REPLY else 200)
        except Refusal as refusal:
            response = Response(json.dumps({"__type": refusal.args[0], "message": refusal.args[1]}), 400)
        return response(environ, start_response)

    def _refuse_credentials(self, service):
        if self.refusal_of_credentials and service:
            return Response(json.dumps({"__type": self.refusal_of_credentials, "message": "The token is bad"}), 400)
        return self.refusal_of_credentials and Response("<Error><Code>ExpiredToken</Code></Error>", 400)

    def _code_artifact(self, request):
        """Its index has no packages."""
        answers = {
            "/v1/authorization-token": {"authorizationToken": "a/token"},
            "/v1/repository/endpoint": {
                "repositoryEndpoint": f"{request.host_url}pypi/{request.args.get('repository')}/"
            },
        }
        if request.path.startswith("/pypi/"):
            return Response(status=404)
        return request.path in answers and Response(json.dumps(answers[request.path]))

    def _synonym(self, token):
        """moto's tokens hold the number of the last event read, so one more zero means the same place."""
        return token.replace("f/", "f/0")

    def _publish(self):
        with self._log_lock:
            if self.logs_are_late:
                return
            lines, self._unpublished = self._unpublished, []
            for stream in dict(lines):
                place = {"logGroupName": LOG_GROUP, "logStreamName": stream}
                if stream not in self._streams:
                    self._logs.create_log_stream(**place)
                    self._streams.add(stream)
                now = int(time.time() * 1000)
                events = [{"timestamp": now, "message": text} for name, text in lines if name == stream]
                self._logs.put_log_events(**place, logEvents=events)

    def _training_call(self, operation, request):
        if problems := violations(operation, request):
            self.invalid += problems
            raise Refusal("ValidationException", "; ".join(problems))
        name = request["TrainingJobName"]
        job = next((job for job in self.jobs if job.name == name), None)
        if operation == "CreateTrainingJob":
            if job is not None:
                raise Refusal("ResourceInUse", "Training job names must be unique")
            if sum(not job.has_ended for job in self.jobs) >= self.quota:
                raise Refusal("ResourceLimitExceeded", f"The account-level service limit is {self.quota} Instances")
            warm = next((job for job in self.jobs if job.can_be_reused_by(request)), None)
            if warm is not None:
                warm.description["WarmPoolStatus"] = {"Status": "Reused", "ReusedByJob": name}
            self.jobs.append(Instance(self, request, self._directory / name if warm is None else warm.root))
        elif job is None:
            raise Refusal("ValidationException", "Requested resource not found.")
        elif operation == "DescribeTrainingJob":
            return dict(job.description)
        elif operation == "UpdateTrainingJob":
            assert request["ResourceConfig"] == {"KeepAlivePeriodInSeconds": 0}
            job.release()
        elif job.status == "InProgress":
            job.stop()
        else:
            raise Refusal("ValidationException", f"The training job is in status {job.status}.")
        return {}

    def _key(self, uri):
        return uri.removeprefix(f"s3://{self._bucket}/")


@contextmanager
def sagemaker_on_loopback(tmp_path):
    """Yields an `Account`, which is `make(entry_point, **options)`. Every boto3 client made meanwhile talks to it."""
    account = Account(tmp_path / ".instances")
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, account.serve, threaded=True)
    threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")} | {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1",
    }
    with mock.patch.dict(os.environ, environment, clear=True):
        try:
            account.open()
            yield account
        finally:
            account.close()
            server.shutdown()
            server.server_close()
    assert not account.invalid
