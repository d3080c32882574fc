"""A file is written whole or not at all."""

from pathlib import Path

import pytest

from scenarios.files import write_whole


@pytest.mark.parametrize("name", ["short", "n" * 255])
def test_a_file_is_replaced_and_nothing_is_left_beside_it(tmp_path, name):
    for content in (b"old", b"new"):
        write_whole(tmp_path / name, content)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {name: b"new"}


def test_a_write_that_stops_half_way_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupted(path, content):
        path.write_text("ne")
        raise KeyboardInterrupt

    write_whole(tmp_path / "kept", b"old")
    monkeypatch.setattr(Path, "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_whole(tmp_path / "kept", b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"kept": b"old"}
