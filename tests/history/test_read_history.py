import gzip
import io
import math
import sys
import zipfile

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from syne_tune.config_space import choice, loguniform, randint

from mmt_scheduler import Tenant
from mmt_scheduler.history import read_history, sources

SPACE = {
    "lr": loguniform(1e-4, 1),
    "layers": randint(1, 4),
    "norm": choice(["None", "1"]),
    "bias": choice([True, False]),
}
TENANTS = [Tenant("vision", SPACE, metric="val_loss", resource_attr="epoch", max_resource=9)]
CSV = """\
tenant,lr,layers,norm,bias,epoch,val_loss,seconds,note
vision,0.01,2,None,True,1,0.5,10.5,größe
vision,0.01,2,None,True,2,1.234,21,b
older,2.5,8,1,False,1,,,c
"""
FRAME = pd.read_csv(io.StringIO(CSV), keep_default_na=False, na_values=[""])


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, name="past.csv", tenants=TENANTS, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_history(tmp_path / name, tenants, **options)

    return read


def test_values_take_their_domains_types_and_may_lie_outside_them(read):
    assert read(CSV).iloc[[0, 2]].fillna(-1).to_dict("list") == {
        "tenant": ["vision", "older"],
        "trial": [0, 1],
        "lr": [0.01, 2.5],
        "layers": [2, 8],
        "norm": ["None", "1"],
        "bias": [True, False],
        "epoch": [1, 1],
        "val_loss": [0.5, -1],
        "note": ["größe", "c"],
        "seconds": [10.5, -1],
    }
    assert [read(CSV)[name].dtype.kind for name in ("trial", "layers", "bias", "epoch")] == list("iibf")


FORMS = {
    "utf-16": CSV.encode("utf-16"),
    "tabs": CSV.replace(",", "\t"),
    "decimal-comma": "sep=;\r\n" + CSV.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "title-and-gaps": "Our runs, March\n\n" + CSV.replace("\n", ",\n,,,\n") + "Exported on Monday\n",
    "headers": CSV.replace("val_loss", " Val Loss ").replace("lr", "CONFIG_LR").replace("tenant", "Tenant"),
    "total-row": CSV + "Total,2.52,12,,,4,1.734,31.5,\n",
    "header-again": CSV + CSV.splitlines()[0],
    "spreadsheet-values": CSV.replace("True", "TRUE").replace("False", "0").replace(",8,1,", ",8.0,1.0,"),
    "not-available": CSV.replace(",,,", ",#N/A,NULL,"),
    "gzip": gzip.compress(CSV.encode()),
    "zip": zipped(past=CSV),
    "parquet": FRAME.to_parquet(),
    "index-column": FRAME.to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_frame(read, form):
    assert_frame_equal(read(FORMS[form]), read_history(FRAME, TENANTS))


def test_a_frame_that_was_read_reads_as_itself(read):
    assert_frame_equal(read_history(read(CSV), TENANTS), read(CSV))


def test_a_legacy_code_page_comes_with_a_warning(read):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read(CSV.encode("cp1252"))["note"][0] == "größe"


def test_without_ids_a_trial_is_a_configuration_until_a_level_comes_again(read):
    history = read("lr,epoch,val_loss\n.1,1,5\n.2,1,5\n.1,2,4\n.1,1,6\n.1,2,3\n", "March.csv.gz")
    assert history["trial"].tolist() == [0, 1, 0, 2, 2]
    assert set(history["tenant"]) == {"March"}
    assert history["seconds"].isna().all()


def test_a_study_may_be_called_total(read):
    assert read("tenant,val_loss\ntotal,1\ntotal,2\n")["val_loss"].tolist() == [1, 2]


def test_trials_of_two_sources_stay_apart():
    frame = pd.DataFrame({"team": "vision", "trial_id": [0, 3], "layers": [1, 2], "val_loss": [1, 2]})
    history = read_history([frame, frame.drop(columns="layers")], TENANTS, tenant_attr="team")
    assert history["trial"].tolist() == [0, 3, 4, 7]
    assert [type(value) for value in history["layers"]] == [int, int, float, float]


@pytest.mark.parametrize(
    "source", [[], pd.DataFrame(columns=["tenant", "trial_id", "lr", "val_loss"]), pd.DataFrame(columns=["val_loss"])]
)
def test_no_results_give_an_empty_frame(source):
    history = read_history(source, TENANTS)
    assert history.empty
    assert {"tenant", "trial", "seconds"} <= set(history)


def test_each_tenant_reads_a_shared_column_its_own_way(read):
    tenants = [*TENANTS, Tenant("text", {"layers": choice(["2", "deep"])}, metric="f1")]
    history = read("tenant,layers,val_loss,f1\nvision,2,1,\ntext,2,,1\ntext,wide,,1\n", tenants=tenants)
    assert history["layers"].tolist() == [2, "2", "wide"]


def test_accents_match_however_they_are_composed(read):
    tenants = [Tenant("visión", {"city": choice(["Köln", "Bonn"])}, metric="f1")]
    history = read("tenant,city,f1\nvisio\u0301n,Ko\u0308ln,1\n", tenants=tenants)
    assert (history["tenant"][0], history["city"][0]) == ("visión", "Köln")


def test_a_syne_tune_folder_has_its_runs_summed(tmp_path):
    folder = tmp_path / "sweep-7"
    folder.mkdir()
    results = {"trial_id": [0, 1, 0, 0, 0], "epoch": [1, 1, 2, 3, 4], "val_loss": 0.5, "config_lr": 0.1, "lr": 0.05}
    timers = {"st_worker_time": [2, 7, 4, 5, 1], "st_worker_iter": [0, 0, 1, 0, 0], "st_decision": "CONTINUE"}
    pd.DataFrame(results | timers).to_csv(folder / "results.csv.zip", index=False)
    (folder / "tuner.dill").write_bytes(b"never loaded")
    history = read_history(folder, TENANTS)
    assert list(history) == ["tenant", "trial", "epoch", "lr", "val_loss", "seconds"]
    assert history["seconds"].tolist() == [2, 7, 4, 9, 10]
    assert (set(history["tenant"]), set(history["lr"])) == ({"sweep-7"}, {0.1})
    assert_frame_equal(read_history(folder / "results.csv.zip", TENANTS), history)


@pytest.mark.parametrize(
    ("rows", "value"),
    [
        ("1,234;0,5", 1.234),
        ("1,234;0.5", 1234),
        ("1.234;2", 1.234),
        ("1.234,5;2", 1234.5),
        ("\u22122;2", -2),
        ("inf;1", math.inf),
    ],
)
def test_the_other_numbers_show_which_decimal_mark_is_meant(read, rows, value):
    assert read(f"val_loss;seconds\n{rows}\n")["val_loss"][0] == value


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            CSV.replace("1.234", "oops"),
            r"past.csv, line 3, column 'val_loss': 'oops' is not valid: it must be a number",
        ),
        (CSV.replace("2.5", "high"), r"line 4, column 'lr': 'high'"),
        (CSV.replace("21", "-21"), "column 'seconds'.*at least 0"),
        (CSV.replace("older", ""), "line 4, column 'tenant'.*filled in"),
        (CSV.replace("val_loss", "val_los"), "no column is a tenant's metric.*did you mean 'val_los'"),
        (CSV.replace("note", "LR"), r"\['lr', 'LR'\] all stand for 'lr'"),
        (CSV.replace("10.5", "10,5"), "line 2: it has 10 cells, and the header 9"),
        (CSV[:-8], "line 4: it has 5 cells"),
        ("val_loss;layers\n1,234;2\n", "could be 1.234 or 1234"),
        ("", "holds no table"),
        (zipped(a=CSV, b=CSV), "2 files"),
        (zipped(**{"[Content_Types].xml": ""}), "workbook"),
        (gzip.compress(CSV.encode(), mtime=0)[:-20], "cannot be unpacked"),
        (FRAME.to_parquet()[:-20], "damaged Parquet"),
        (b"\x80\x05anything", "pickle"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_bad_file_is_refused_by_place_and_cause(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


@pytest.mark.parametrize("pack", [lambda text: gzip.compress(text.encode()), lambda text: zipped(past=text)])
def test_the_limit_holds_for_the_unpacked_size(read, monkeypatch, pack):
    monkeypatch.setattr(sources, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match=r"unpacked.*the limit"):
        read(pack(CSV * 100))


def test_parquet_without_pyarrow_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match=r"mmt-scheduler\[parquet\]"):
        read(FORMS["parquet"])


def test_what_is_no_source_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"history\[1\]=3 is not valid"):
        read_history([FRAME, 3], TENANTS)
    with pytest.raises(ValueError, match="holds neither"):
        read_history(tmp_path, TENANTS)
