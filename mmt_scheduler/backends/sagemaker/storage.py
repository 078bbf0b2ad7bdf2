"""Folders in S3. Their URIs end in a slash, or trial 1's would include trial 10's."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from botocore.exceptions import BotoCoreError, ClientError

from mmt_scheduler.backends.sagemaker.aws import Aws, Refused, classified
from mmt_scheduler.backends.sagemaker.channel import channel_files
from mmt_scheduler.backends.sagemaker.container.launcher import UPLOADED, UPLOADING
from mmt_scheduler.launch.shipping import Code
from mmt_scheduler.launch.training.steps import INDEX, STEPS_WITHIN

KEYS_PER_DELETE = 1000


class Storage:
    """Its methods raise `Later` or `Refused`, and can be repeated."""

    def __init__(self, aws: Aws) -> None:
        self._aws = aws
        self._uploaded: set[str] = set()

    def upload(self, folder: str, code: Code) -> None:
        if folder in self._uploaded:
            return
        bucket, prefix = _split(folder)
        with _classifying():
            for name, content in channel_files(code).items():
                self._aws.client("s3").put_object(Bucket=bucket, Key=prefix + name, Body=content)
        self._uploaded.add(folder)

    def sizes(self, folder: str) -> dict[str, int]:
        """By path within the folder."""
        bucket, prefix = _split(folder)
        with _classifying():
            pages = self._aws.client("s3").get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix)
            return {item["Key"][len(prefix) :]: item["Size"] for page in pages for item in page.get("Contents", [])}

    def copy(self, source: str, target: str) -> None:
        (source_bucket, source_prefix), (bucket, prefix) = _split(source), _split(target)
        with _classifying():
            for name in self.sizes(source):
                if not name.endswith((UPLOADED, UPLOADING)):
                    original = {"Bucket": source_bucket, "Key": source_prefix + name}
                    self._aws.client("s3").copy(original, bucket, prefix + name)  # Unlike copy_object, beyond 5 GB.

    def fetch_index(self, folder: str, steps: Path) -> None:
        """Bring the list of the steps that a checkpoint folder keeps to this machine, if it keeps any."""
        uri = f"{folder}{STEPS_WITHIN}/{INDEX}"
        bucket, key = _split(uri)
        with _classifying():
            listed = self._aws.client("s3").list_objects_v2(Bucket=bucket, Prefix=key, MaxKeys=1).get("Contents", [])
        if any(item["Key"] == key for item in listed):
            self._download(uri, steps / INDEX)

    def download(self, folder: str, target: Path) -> None:
        for name in self.sizes(folder):
            is_ours = name.startswith(f"{STEPS_WITHIN}/") or name.endswith((UPLOADED, UPLOADING, "/"))
            if not is_ours and (target / name).resolve().is_relative_to(target.resolve()):
                self._download(folder + name, target / name)

    def _download(self, uri: str, file: Path) -> None:
        with _classifying():
            file.parent.mkdir(parents=True, exist_ok=True)
            self._aws.client("s3").download_file(*_split(uri), str(file))

    def delete(self, folder: str) -> None:
        bucket, prefix = _split(folder)
        keys = [{"Key": prefix + name} for name in self.sizes(folder)]
        with _classifying():
            for start in range(0, len(keys), KEYS_PER_DELETE):
                batch = {"Objects": keys[start : start + KEYS_PER_DELETE], "Quiet": True}
                if errors := self._aws.client("s3").delete_objects(Bucket=bucket, Delete=batch).get("Errors"):
                    raise Refused(errors[0]["Code"], f"{errors[0]['Key']} was not deleted")


def _split(uri: str) -> tuple[str, str]:
    bucket, _, prefix = uri.removeprefix("s3://").partition("/")
    return bucket, prefix


@contextmanager
def _classifying() -> Iterator[None]:
    try:
        yield
    except (BotoCoreError, ClientError) as error:
        raise classified(error) from error
    except OSError as error:  # a source file that cannot be read
        raise Refused(type(error).__name__, str(error)) from error
