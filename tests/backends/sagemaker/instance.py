"""A training job of the fake account: it runs the request's entry point on the files that were uploaded."""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

BILLED_SECONDS, IDLE_SECONDS = 60, 7


class Instance:
    def __init__(self, account, request, root):
        self._account, self.request, self._root = account, request, root
        self.name = request["TrainingJobName"]
        self.description = {"TrainingJobStatus": "InProgress", "SecondaryStatus": "Starting"}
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
        while not self._account.may_start.wait(0.01) and not self._stop_reason:
            pass
        if self._account.start_failure:
            self.description.update(TrainingJobStatus="Failed", FailureReason=self._account.start_failure)
            return
        exit_code = attempt = 0
        while not self._stop_reason and (attempt == 0 or self._is_interrupted):
            self._is_interrupted, attempt = False, attempt + 1
            exit_code = self._run(f"{self.name}/algo-1-{1_700_000_000 + attempt}")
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

    def _run(self, stream):
        self._download()
        self.description["TrainingStartTime"] = time.time()
        python, *words = self.request["AlgorithmSpecification"]["ContainerEntrypoint"]
        assert python == "python3"
        env = {"PATH": os.environ["PATH"], "LC_ALL": "C", **self.request.get("Environment", {})}
        # An interpreter outside our virtual environment is an image without Syne Tune.
        command = [sys._base_executable, *(str(self._local(word)) for word in words)]
        with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
            self._process, was_told = process, False
            relay = threading.Thread(target=self._relay, args=[process.stdout, stream])
            relay.start()
            while process.poll() is None:
                if self._stop_reason and not was_told:
                    process.terminate()
                    was_told = True
                self._sync()  # There is none after the exit.
                time.sleep(0.03)
            relay.join()
        return process.returncode

    def _relay(self, output, stream):
        for line in output:
            self._account.log(stream, line.decode(errors="replace").removesuffix("\n"))

    def _download(self):
        folders = {self._checkpoints: self.request["CheckpointConfig"]["S3Uri"]}
        for channel in self.request["InputDataConfig"]:
            folders[self._root / "input/data" / channel["ChannelName"]] = channel["DataSource"]["S3DataSource"]["S3Uri"]
        for folder, uri in folders.items():
            folder.mkdir(parents=True, exist_ok=True)
            for name, content in self._account.objects(uri).items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)
        self._synced = self._checkpoint_times()
        (self._root / "input/config").mkdir(exist_ok=True)
        (self._root / "input/config/hyperparameters.json").write_text(json.dumps(self.request["HyperParameters"]))

    def _checkpoint_times(self):
        files = [
            file for file in self._checkpoints.rglob("*") if file.is_file() and file.suffix != ".sagemaker-uploaded"
        ]
        return {file: file.stat().st_mtime_ns for file in files}

    def _sync(self):
        with suppress(FileNotFoundError):  # The script is replacing a file.
            times = self._checkpoint_times()
            for file in times.keys() | self._synced.keys():
                uri = self.request["CheckpointConfig"]["S3Uri"] + file.relative_to(self._checkpoints).as_posix()
                if file not in times:
                    self._account.put(uri, None)
                elif times[file] != self._synced.get(file):
                    self._account.put(uri, file.read_bytes())
                    marker = Path(f"{file}.sagemaker-uploaded")
                    marker.touch()
                    os.utime(marker, ns=(times[file], times[file]))
            self._synced = times

    def _kill(self):
        if self._process is not None and self._process.poll() is None:
            with suppress(psutil.Error):
                launcher = psutil.Process(self._process.pid)
                for process in [*launcher.children(recursive=True), launcher][::-1]:
                    with suppress(psutil.Error):
                        process.kill()

    def _local(self, path):
        return self._root / Path(path).relative_to("/opt/ml")
