import io
import random
import shutil
import subprocess
import tarfile

import pytest

from mmt_scheduler.web import archive
from mmt_scheduler.web.submissions.requirements import fingerprint
from mmt_scheduler.web.submissions.selection import select
from tests.served import write_files

IGNORES = {
    ".gitignore": "*.log\n/top\n",
    "project/.gitignore": "\ufeffdata/\r\n!keep.log\r\n*.toml\r\n/only-here\r\n"
    "build/*\r\n!build/kept\r\n**/deep/*.bin\r\n",
    "project/sub/.gitignore": "!*.log\nsecret \n!data/\n",
}
NAMES = ["a.log", "keep.log", "data/x", "top", "only-here", "build/x", "build/kept", "a/deep/x.bin", "secret", "é b.py"]


@pytest.mark.skipif(shutil.which("git") is None, reason="it compares with git")
def test_the_files_chosen_are_those_that_git_would_track(tmp_path):
    write_files(tmp_path, IGNORES | {f"project/{place}{name}": "" for place in ("", "sub/") for name in NAMES})
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    command = ["git", "ls-files", "-z", "--others", "--exclude-per-directory=.gitignore"]
    tracked = subprocess.check_output(command, cwd=tmp_path / "project").decode().split("\0")[:-1]
    others = {"pool.toml": "", "env/pyvenv.cfg": "", "runs/pool/journal.sqlite": "", "__pycache__/x.pyc": ""}
    names = select(write_files(tmp_path / "project", others), archive.Limits()).names
    assert {name for name in names if (tmp_path / "project" / name).is_file()} == {*tracked, "pool.toml"}


def test_too_much_and_links_that_leave_are_refused_by_name(tmp_path):
    file = write_files(tmp_path, {"pool.toml": "", "data/set": "x" * 5000})
    with pytest.raises(ValueError, match=r"over 1 kB.*data/set has 5 kB.*\.gitignore"):
        select(file, archive.Limits(size=1000))
    (tmp_path / "out").symlink_to("..")
    with pytest.raises(ValueError, match=r"path='out'.*stay within"):
        select(file, archive.Limits())


@pytest.mark.parametrize("wrap", [iter, archive.compressed])
def test_a_folder_survives_the_trip_and_tarfile_agrees(tmp_path, wrap):
    rng = random.Random(0)
    files = {f"{'long' * 40}/é{size}": rng.randbytes(size) for size in (0, 1, 512, 513, 3 * archive.CHUNK_BYTES + 1)}
    file = write_files(tmp_path / "from", files | {"pool.toml": b"", "go.sh": b"#!/bin/sh"})
    (tmp_path / "from/go.sh").chmod(0o4700)
    (tmp_path / "from/link").symlink_to("go.sh")
    content = b"".join(wrap(archive.packed(file.parent, select(file, archive.Limits()).names)))
    (tmp_path / "to").mkdir()
    chunks = [content[:1], *(content[at : at + 1000] for at in range(1, len(content), 1000))]
    archive.unpack(chunks, tmp_path / "to", archive.Limits())
    with tarfile.open(fileobj=io.BytesIO(content)) as plain:
        for name, data in files.items():
            assert (tmp_path / "to" / name).read_bytes() == plain.extractfile(name).read() == data
    assert (tmp_path / "to/link").is_symlink()
    assert (tmp_path / "to/link").stat().st_mode & 0o7777 == 0o755
    (tmp_path / "few").mkdir()
    with pytest.raises(archive.TooLarge, match="over 3 files"):
        archive.unpack([content], tmp_path / "few", archive.Limits(entries=3))


def test_a_folder_swapped_for_a_link_while_it_is_packed_is_not_followed(tmp_path):
    write_files(tmp_path, {"checkpoint/a/file": "its own", "other/file": "another's"})
    chunks = archive.packed(tmp_path / "checkpoint", ["a", "a/file"])
    next(chunks)
    shutil.rmtree(tmp_path / "checkpoint/a")
    (tmp_path / "checkpoint/a").symlink_to(tmp_path / "other")
    with pytest.raises(OSError, match=r"directory|symbolic links"):
        list(chunks)


@pytest.mark.parametrize(
    ("requirements", "changed", "matters"),
    [
        ("numpy  # as in .", "train.py", False),
        ("./wheels/a.whl", "wheels/a.whl", True),
        ("a[x] @ file:wheels/a.whl", "wheels/a.whl", True),
        ("--find-links=wheels\na", "wheels/a.whl", True),
        ("-r more/base.txt", "wheels/a.whl", True),
        ("-r more/base.txt", "train.py", False),
        ("-e .", "train.py", True),
    ],
)
def test_an_environment_depends_on_the_files_that_its_requirements_name(tmp_path, requirements, changed, matters):
    files = {"requirements.txt": requirements, "more/base.txt": "-f ../wheels", "wheels/a.whl": "", "train.py": ""}
    write_files(tmp_path, files)
    assert (fingerprint(tmp_path, files) != fingerprint(tmp_path, files | {changed: "new"})) == matters
