"""A job's output in CloudWatch, read a page at a time, and the reports in it."""

from typing import Any

from mmt_scheduler.backends.base import Report
from mmt_scheduler.backends.sagemaker.aws import Aws, Refused
from mmt_scheduler.backends.sagemaker.container.launcher import EXIT_KEY, FINISHING, LINE_BYTES, REASON_KEY, STAGE_KEY
from mmt_scheduler.launch.reports import TAG, TIMESTAMP, parse

LOG_GROUP = "/aws/sagemaker/TrainingJobs"
OPENING = TAG.decode() + "{"


class JobLog:
    """Its streams in order: an interrupted spot job may begin a new one."""

    def __init__(self, aws: Aws, job_name: str) -> None:
        self._aws, self._job_name = aws, job_name
        self.streams: list[str] = []
        self.is_at_end = False  # as of the latest page
        self._current = 0
        self._token: str | None = None
        self._position = self._seen = 0  # Events of the current stream: before the token, and handed out.

    def find_streams(self) -> None:
        query = {"logGroupName": LOG_GROUP, "logStreamNamePrefix": f"{self._job_name}/"}
        names: list[str] = []
        while True:
            page = self._call("describe_log_streams", **query)
            names += [stream["logStreamName"] for stream in page.get("logStreams", [])]
            if "nextToken" not in page:
                break
            query["nextToken"] = page["nextToken"]
        self.streams += sorted(set(names) - set(self.streams))  # Their names end in the time they began.
        self.is_at_end = not self.streams

    def next_page(self) -> list[str]:
        """It can be empty before the end."""
        if not self.streams:
            return []
        query = {"logGroupName": LOG_GROUP, "logStreamName": self.streams[self._current], "startFromHead": True}
        try:
            page = self._call("get_log_events", **query, **({"nextToken": self._token} if self._token else {}))
        except Refused as error:
            if error.code != "InvalidParameterException" or self._token is None:
                raise
            self._token, self._position, self.is_at_end = None, 0, False  # It expired. Events have no id, so count.
            return []
        messages = [event["message"] for event in page.get("events", [])]
        unseen = messages[self._seen - self._position :]
        self._position += len(messages)
        self._seen += len(unseen)
        token = page.get("nextForwardToken", self._token)
        self.is_at_end, self._token = token == self._token, token
        if self.is_at_end and self._current + 1 < len(self.streams):
            self._current += 1
            self._token, self._position, self._seen, self.is_at_end = None, 0, 0, False
        return unseen

    def read_to_end(self, most_pages: int = 200) -> list[str]:
        """Waits its turn. The bound is for a script that writes faster than we may read."""
        self._aws.insist(self.find_streams)
        messages: list[str] = []
        for _ in range(most_pages):
            messages += self._aws.insist(self.next_page)
            if self.is_at_end:
                break
        return messages

    def _call(self, operation: str, **query: Any) -> dict[str, Any]:
        try:
            return self._aws.call(operation, **query)
        except Refused as error:
            if error.code == "ResourceNotFoundException":  # Nothing has been written yet.
                return {}
            raise


class ReportParser:
    """Finds reports in log events, wherever their lines were cut."""

    def __init__(self) -> None:
        self.exit_code: int | None = None  # The launcher's last word.
        self.reason = ""
        self.started_at: float | None = None  # when the launcher last began
        self.heard_at: float | None = None  # the time of the latest report, or line of the launcher's
        self.script_ended_at: float | None = None
        self._unfinished = ""

    def feed(self, messages: list[str]) -> list[Report]:
        before, *candidates = (self._unfinished + "".join(messages)).split(OPENING)
        decoded = [parse(f"{{{candidate}".encode(errors="replace")) for candidate in candidates]
        last = candidates[-1] if candidates else before
        may_go_on = bool(decoded) and decoded[-1] is None and len(last) < LINE_BYTES
        self._unfinished = OPENING + last if may_go_on else last[-len(OPENING) :]
        return [report for report in decoded if report is not None and self._is_the_scripts(report)]

    def _is_the_scripts(self, report: Report) -> bool:
        self.exit_code, self.reason = report.get(EXIT_KEY), str(report.get(REASON_KEY, ""))
        self.heard_at = report[TIMESTAMP]
        if self.exit_code is not None or report.get(STAGE_KEY) == FINISHING:
            self.script_ended_at = self.script_ended_at or self.heard_at
            return False
        self.script_ended_at = None  # A spot job may begin again.
        self.started_at = self.heard_at if STAGE_KEY in report else self.started_at
        return STAGE_KEY not in report
