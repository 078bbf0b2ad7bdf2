import math

import pytest

from mmt_scheduler.launch.report_log import CHUNK_BYTES, CHUNKS_PER_READ, REPORTS_PER_READ, ReportLog
from mmt_scheduler.launch.reports import TAG

GOOD = TAG + b'{"loss": 1}\n'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "std.out"


def append(path, content):
    with path.open("ab") as file:
        file.write(content)


def test_a_report_written_byte_by_byte_arrives_once_and_whole(path):
    log, reports = ReportLog(path), []
    for byte in TAG + '{"name": "é", "loss": NaN}\n'.encode():
        assert reports == []
        append(path, bytes([byte]))
        reports += log.read()
    [report] = reports
    assert report["name"] == "é"
    assert math.isnan(report["loss"])
    assert log.read_all() == []


@pytest.mark.parametrize(
    "noise",
    [
        pytest.param(b"\xff\xfe\x00\n", id="bytes"),
        pytest.param(TAG + b'{"loss": \n', id="broken JSON"),
        pytest.param(TAG + b'{"loss": ', id="report cut short"),
        pytest.param(TAG + b"[1, 2]\n", id="not an object"),
        pytest.param(TAG + b'{"a": ' + b"[" * 100_000 + b"\n", id="deep JSON"),
        pytest.param(b"\r50%" * CHUNK_BYTES, id="endless progress bar"),
        pytest.param(b"." * (CHUNK_BYTES - len(GOOD) - 5), id="report across chunks"),
    ],
)
def test_noise_hides_no_report(path, noise):
    log = ReportLog(path)
    append(path, GOOD + noise + GOOD)
    assert [report["loss"] for report in log.read()] == [1, 1]


def test_the_last_line_needs_no_newline_once_the_writer_is_gone(path):
    log = ReportLog(path)
    append(path, GOOD.rstrip())
    assert log.read() == []
    assert len(log.read_all()) == 1


def test_a_missing_or_odd_timestamp_is_replaced(path):
    log = ReportLog(path)
    append(path, GOOD + TAG + b'{"st_worker_timestamp": "noon"}\n')
    assert [type(report["st_worker_timestamp"]) for report in log.read()] == [float, float]


def test_a_flood_of_text_is_read_a_part_at_a_time(path):
    log = ReportLog(path)
    append(path, b"." * (CHUNK_BYTES * CHUNKS_PER_READ) + GOOD)
    assert [len(log.read()), len(log.read())] == [0, 1]


def test_a_flood_of_broken_reports_is_read_a_part_at_a_time_with_one_warning(path, caplog):
    log = ReportLog(path)
    append(path, (TAG + b"{oops\n") * REPORTS_PER_READ + GOOD)
    assert [len(log.read()), len(log.read())] == [0, 1]
    assert len(caplog.records) == 1


def test_what_follows_the_seal_is_ignored(path):
    log = ReportLog(path)
    append(path, GOOD)
    log.seal()
    append(path, GOOD)
    assert len(log.read_all()) == 1


def test_a_log_that_shrinks_after_the_seal_still_ends(path):
    log = ReportLog(path)
    append(path, GOOD)
    log.seal()
    path.write_bytes(b"")
    assert log.read_all() == []
