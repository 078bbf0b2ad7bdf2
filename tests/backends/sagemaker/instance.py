"""A training job of the fake account: it runs the request's entry point on the files that were uploaded."""

import json
import os
import shutil
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil

BILLED_SECONDS, IDLE_SECONDS = 60, 7
NOT_UPLOADED = (".sagemaker-uploaded", ".sagemaker-uploading", ".sagemaker-ignore")


class Instance:
    def __init__(self, account, request, root):
        self._account, self.request, self.root = account, request, root
        self.name, self.uri = request["TrainingJobName"], request["CheckpointConfig"]["S3Uri"]
        self.description = {"TrainingJobStatus": "InProgress", "SecondaryStatusTransitions": []}
        self._enter("Starting")
        self.description["ResourceConfig"] = request["ResourceConfig"]
        self._checkpoints = self._local(request["CheckpointConfig"]["LocalPath"])
        self._process, self._stop_reason, self._is_interrupted = None, None, False
        self._synced = {}
        self._thread = threading.Thread(target=self._live, daemon=True)
        self._thread.start()

    @property
    def status(self):
        return self.description["TrainingJobStatus"]

    @property
    def has_ended(self):
        return self.status not in ("InProgress", "Stopping")

    def stop(self, reason="Stopped"):
        self.description.update(TrainingJobStatus="Stopping", SecondaryStatus="Stopping")
        self._stop_reason = reason

    def interrupt(self):
        """As when a spot instance is taken back: the job starts again under its name."""
        self._is_interrupted = True
        self._kill()

    def can_be_reused_by(self, request):
        is_available = self.description.get("WarmPoolStatus", {}).get("Status") == "Available"
        return is_available and all(self.request[key] == request[key] for key in ("RoleArn", "ResourceConfig"))

    def release(self):
        self.description["WarmPoolStatus"] = {
            "Status": "Terminated",
            "ResourceRetainedBillableTimeInSeconds": IDLE_SECONDS,
        }

    def destroy(self):
        self._stop_reason = "Stopped"
        self._kill()
        self._thread.join(30)

    def _live(self):
        self._wait_for_capacity()
        if self._account.start_failure:
            self.description.update(TrainingJobStatus="Failed", FailureReason=self._account.start_failure)
            return
        exit_code = attempt = 0
        while not self._stop_reason and (attempt == 0 or self._is_interrupted):
            self._is_interrupted, attempt = False, attempt + 1
            exit_code = self._run(f"{self.name}/algo-1-{1_700_000_000 + attempt}")
            if self._is_interrupted:
                self._enter("Interrupted")
                self._enter("Starting")
                self._wait_for_capacity()
        if not self._stop_reason:
            self._enter("Uploading")
        self._account.may_end.wait()
        status = "Stopped" if self._stop_reason else "Failed" if exit_code else "Completed"
        ending = {"TrainingJobStatus": status, "SecondaryStatus": self._stop_reason or status}
        if status == "Failed":
            ending["FailureReason"] = f"AlgorithmError: exit code {exit_code}"
        if attempt:
            ending["BillableTimeInSeconds"] = BILLED_SECONDS
        if self.request["ResourceConfig"].get("KeepAlivePeriodInSeconds"):
            ending["WarmPoolStatus"] = {"Status": "Available"}
        self.description.update(ending)

    def _wait_for_capacity(self):
        while not self._account.may_start.wait(0.01) and not self._stop_reason:
            pass

    def _enter(self, stage):
        self.description["SecondaryStatus"] = stage
        self.description["SecondaryStatusTransitions"].append({"Status": stage, "StartTime": time.time()})

    def _run(self, stream):
        self.description.setdefault("TrainingStartTime", time.time())
        self._enter("Downloading")
        if self.request["ResourceConfig"].get("KeepAlivePeriodInSeconds"):
            self.description["WarmPoolStatus"] = {"Status": "InUse"}
        self._download()
        self._enter("Training")
        python, *words = self.request["AlgorithmSpecification"]["ContainerEntrypoint"]
        assert python == "python3"
        env = {"PATH": os.environ["PATH"], "LC_ALL": "C", **self.request.get("Environment", {})}
        command = [self._account.python, *(str(self._local(word)) for word in words)]
        with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
            self._process, was_told = process, False
            relay = threading.Thread(target=self._relay, args=[process.stdout, stream])
            uploader = threading.Thread(target=self._upload_while_running)
            relay.start()
            uploader.start()
            while process.poll() is None:
                if self._stop_reason and not was_told:
                    process.terminate()
                    was_told = True
                time.sleep(0.02)
            relay.join()
            uploader.join()
        return process.returncode

    def _relay(self, output, stream):
        for line in output:
            self._account.log(stream, line.decode(errors="replace").removesuffix("\n"))

    def _download(self):
        folders = {self._checkpoints: self.uri}
        for channel in self.request["InputDataConfig"]:
            folders[self.root / "input/data" / channel["ChannelName"]] = channel["DataSource"]["S3DataSource"]["S3Uri"]
        for folder, uri in folders.items():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            for name, content in self._account.objects(uri).items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)
        self._synced = self._checkpoint_times()
        (self.root / "input/config").mkdir(exist_ok=True)
        (self.root / "input/config/hyperparameters.json").write_text(json.dumps(self.request["HyperParameters"]))
        resources = {"current_host": "algo-1", "hosts": ["algo-1"], "network_interface_name": "eth0"}
        (self.root / "input/config/resourceconfig.json").write_text(json.dumps(resources))

    def _checkpoint_times(self):
        files = [file for file in self._checkpoints.rglob("*") if file.is_file() and file.suffix not in NOT_UPLOADED]
        return {file: file.stat().st_mtime_ns for file in files}

    def _upload_while_running(self):
        """Each file by itself, so they arrive in any order, and nothing after the exit."""
        uploads = {}
        with ThreadPoolExecutor(16) as threads:
            while self._process.poll() is None:
                with suppress(FileNotFoundError):  # The script is replacing a file.
                    times = self._checkpoint_times()
                    for file in times.keys() | dict(self._synced).keys():
                        if times.get(file) != self._synced.get(file) and (file not in uploads or uploads[file].done()):
                            uploads[file] = threads.submit(self._upload, file)
                time.sleep(0.02)
            threads.shutdown(cancel_futures=True)

    def _upload(self, file):
        name = file.relative_to(self._checkpoints).as_posix()
        uri, lock = self.uri + name, Path(f"{file}.sagemaker-uploading")
        if not file.exists():
            self._account.put(uri, None)
            self._synced.pop(file, None)
            return
        modified, content = file.stat().st_mtime_ns, file.read_bytes()
        lock.touch()
        done_at = time.monotonic() + self._account.upload_seconds(name)
        while self._process.poll() is None and time.monotonic() < done_at:
            time.sleep(0.02)
        if self._process.poll() is not None:
            return
        self._account.put(uri, content)
        self._synced[file] = modified
        Path(f"{file}.sagemaker-uploaded").touch()  # It has the time at which the upload ended.
        lock.unlink()

    def _kill(self):
        if self._process is not None and self._process.poll() is None:
            with suppress(psutil.Error):
                launcher = psutil.Process(self._process.pid)
                for process in [*launcher.children(recursive=True), launcher][::-1]:
                    with suppress(psutil.Error):
                        process.kill()

    def _local(self, path):
        return self.root / Path(path).relative_to("/opt/ml")
