import os
import stat

import pytest

from difflms.protocol import keys
from difflms.protocol.errors import InputError


def test_each_party_gets_only_its_own_secret_and_only_its_owner_reads_it(tmp_path):
    ids = ["a", "São Paulo", "../up", "orchestrator"]
    keys.write_keys(tmp_path, ids)
    folders = list(tmp_path.iterdir())
    assert len(folders) == len(ids) + 1
    for folder in folders:
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
        assert stat.S_IMODE((folder / keys.SECRET).stat().st_mode) == 0o600
        secret = keys.own_pair(folder).secret
        assert [p.parent for p in tmp_path.rglob("*.json") if secret in p.read_text()] == [folder]
    assert [keys.node_credentials(tmp_path, id).own.id for id in ids] == ids


def test_existing_keys_stay_and_a_revoked_one_never_comes_back(tmp_path):
    keys.write_keys(tmp_path, ["a", "b"])
    before = keys.enrolled(tmp_path / "orchestrator")
    keys.write_keys(tmp_path, [], revoke=["b"])
    assert keys.write_keys(tmp_path, ["a", "b", "c"]) == ["b", "c"]
    after = keys.enrolled(tmp_path / "orchestrator")
    assert after["a"] == before["a"]
    assert after["b"] != before["b"]


def test_keys_and_revocations_are_synced_to_disk(tmp_path, monkeypatch):
    synced = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    keys.write_keys(tmp_path, ["a"])
    assert {path.stat().st_ino for path in [tmp_path, *tmp_path.rglob("*")]} <= synced
    synced.clear()
    keys.write_keys(tmp_path, [], revoke=["a"])
    home = tmp_path / "orchestrator"
    assert {path.stat().st_ino for path in (home / keys.ENROLLED, home, tmp_path / "a")} <= synced


def test_one_key_cannot_be_enrolled_for_two_nodes(tmp_path):
    keys.write_keys(tmp_path, ["a"])
    twin = keys.PublicKey(id="b", public=keys.own_pair(tmp_path / "a").public)
    with pytest.raises(InputError, match="another id"):
        keys.write_keys(tmp_path, [], [twin])


def test_a_damaged_key_is_named(tmp_path):
    keys.write_keys(tmp_path, ["a"])
    (tmp_path / "a" / keys.SECRET).write_text("{")
    with pytest.raises(InputError, match=r"secret\.json"):
        keys.node_credentials(tmp_path / "a", "a")
