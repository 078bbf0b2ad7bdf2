"""Folders in S3. Their URIs end in a slash, or trial 1's would include trial 10's."""

import json
from contextlib import suppress
from pathlib import Path

from mmt_scheduler.backends.sagemaker.aws import Aws, Refused
from mmt_scheduler.backends.sagemaker.channel import channel_files
from mmt_scheduler.backends.sagemaker.container.uploads import INDEX, KEPT, RECORD, UPLOADED, UPLOADING
from mmt_scheduler.launch.shipping import Code

KEYS_PER_DELETE = 1000
_MARKERS = (UPLOADED, UPLOADING)


class Storage:
    """Its methods raise `Later` or `Refused`, and can be repeated. A `kms_key` encrypts what they write."""

    def __init__(self, aws: Aws) -> None:
        self._aws = aws
        self.uploaded: set[str] = set()

    def upload(self, folder: str, code: Code, kms_key: str | None) -> None:
        if folder in self.uploaded:
            return
        bucket, prefix = _split(folder)
        with self._aws.client("s3") as s3:
            for name, content in channel_files(code).items():
                s3.put_object(Bucket=bucket, Key=prefix + name, Body=content, **_encryption(kms_key))
        self.uploaded.add(folder)

    def sizes(self, folder: str) -> dict[str, int]:
        """By path within the folder."""
        bucket, prefix = _split(folder)
        with self._aws.client("s3") as s3:
            pages = s3.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix)
            return {item["Key"][len(prefix) :]: item["Size"] for page in pages for item in page.get("Contents", [])}

    def checkpoint_files(self, folder: str) -> list[str]:
        """Without ours and SageMaker's."""
        names = self.sizes(folder)
        return [name for name in names if not name.startswith(f"{KEPT}/") and not name.endswith((*_MARKERS, "/"))]

    def copy(self, source: str, target: str, kms_key: str | None) -> None:
        (source_bucket, source_prefix), (bucket, prefix) = _split(source), _split(target)
        for name in self.sizes(source):
            if not name.endswith(_MARKERS):
                original = {"Bucket": source_bucket, "Key": source_prefix + name}
                with self._aws.client("s3") as s3:  # Unlike copy_object, it goes beyond 5 GB.
                    s3.copy(original, bucket, prefix + name, _encryption(kms_key))

    def inspect(self, folder: str, steps: Path) -> bool:
        """Bring the list of the steps that a checkpoint folder keeps to this machine.

        Returns whether the last job that wrote to the folder saw all of it uploaded.
        """
        names = self.sizes(folder)
        if f"{KEPT}/{INDEX}" in names:
            self._download(f"{folder}{KEPT}/{INDEX}", steps / INDEX)
        if f"{KEPT}/{RECORD}" in names:
            bucket, key = _split(f"{folder}{KEPT}/{RECORD}")
            with self._aws.client("s3") as s3:
                content = s3.get_object(Bucket=bucket, Key=key)["Body"].read()
            with suppress(ValueError, LookupError, TypeError):
                return json.loads(content)["is_whole"] is True
        return not names

    def download(self, folder: str, target: Path) -> None:
        for name in self.checkpoint_files(folder):
            if (target / name).resolve().is_relative_to(target.resolve()):
                self._download(folder + name, target / name)

    def _download(self, uri: str, file: Path) -> None:
        with self._aws.client("s3") as s3:
            file.parent.mkdir(parents=True, exist_ok=True)
            s3.download_file(*_split(uri), str(file))

    def delete(self, folder: str) -> None:
        bucket, prefix = _split(folder)
        keys = [{"Key": prefix + name} for name in self.sizes(folder)]
        with self._aws.client("s3") as s3:
            for start in range(0, len(keys), KEYS_PER_DELETE):
                batch = {"Objects": keys[start : start + KEYS_PER_DELETE], "Quiet": True}
                if errors := s3.delete_objects(Bucket=bucket, Delete=batch).get("Errors"):
                    raise Refused(errors[0]["Code"], f"{errors[0]['Key']} was not deleted")


def _split(uri: str) -> tuple[str, str]:
    bucket, _, prefix = uri.removeprefix("s3://").partition("/")
    return bucket, prefix


def _encryption(kms_key: str | None) -> dict[str, str]:
    return {"ServerSideEncryption": "aws:kms", "SSEKMSKeyId": kms_key} if kms_key else {}
