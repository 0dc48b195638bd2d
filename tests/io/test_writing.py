"""Windows' habits: a file that Excel holds open, and output in a narrow encoding."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from click.testing import CliRunner

import survgen as sg
from survgen.cli import main


@contextmanager
def held_open(path, monkeypatch):
    if sys.platform == "win32":
        import _winapi

        handle = _winapi.CreateFile(str(path), _winapi.GENERIC_READ | _winapi.GENERIC_WRITE, 1, 0, 3, 0, 0)
        yield
        _winapi.CloseHandle(handle)
        return
    opened = Path.open

    def refused(own, mode="r", *arguments, **options):
        if own == path and mode != "rb":
            raise PermissionError(13, "Permission denied")
        return opened(own, mode, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", refused)
        yield


def test_an_open_workbook_is_refused_before_the_work_and_kept(tmp_path, monkeypatch):
    path, rows = tmp_path / "résumé Ω.xlsx", tmp_path / "rows.csv"
    path.write_bytes(b"earlier")
    rows.write_text("no times here\n")
    result = sg.extrapolate(sg.WeibullFitter().fit([1, 2, 3, 5, 8]), 10, time_unit="years")
    with held_open(path, monkeypatch):
        with pytest.raises(PermissionError, match="Close it"):
            result.to_excel(path)
        done = CliRunner().invoke(main, ["extrapolate", str(rows), "--horizon", "10", "--excel", str(path)])
        assert done.exit_code and "Close it" in done.output
    assert path.read_bytes() == b"earlier"
    result.to_excel(path)
    assert path.read_bytes()[:2] == b"PK"


def test_a_narrow_encoding_keeps_labels_apart_and_files_whole(tmp_path):
    folder, arms = tmp_path / "my études 試験", ["対照", "治療"]
    folder.mkdir()
    rows = (f"{k},{1 + k % 7},1,{1 + k % 7 + k % 3},1,{arms[k % 2]}\r\n" for k in range(60))
    (folder / "rows.csv").write_bytes(("id,a,b,c,d,arm\r\n" + "".join(rows)).encode("utf-8-sig"))
    flags = ["--pfs", "a", "--pfs-event", "b", "--os", "c", "--os-event", "d", "--by", "arm"]
    done = subprocess.run(
        [sys.executable, "-m", "survgen", "states", folder / "rows.csv", *flags, "--report", folder / "a.html"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert b" -> " in done.stdout and b"?" not in done.stdout
    assert all(arm.encode("unicode_escape") in done.stdout for arm in arms)
    assert all(arm.encode() in (folder / "a.html").read_bytes() for arm in arms)
