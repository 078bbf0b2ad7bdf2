"""Trials as SageMaker training jobs."""

try:
    import boto3  # noqa: F401
except ModuleNotFoundError:
    raise ModuleNotFoundError("SageMakerBackend needs boto3: pip install '.[sagemaker]'", name="boto3") from None

from mmt_scheduler.backends.sagemaker.backend import SageMakerBackend

__all__ = ["SageMakerBackend"]
