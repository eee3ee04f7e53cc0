"""A save that fails leaves the earlier file as it was."""

import contextlib
import stat

import pytest
from complaints import cox, load

import statsmodels_survflex as sf

resource = pytest.importorskip("resource")


@contextlib.contextmanager
def full_disk(room=500):
    """No file of this process can grow beyond `room` bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("fit", [cox, sf.survfit])
def test_a_save_that_fails_leaves_the_earlier_file(fit, tmp_path):
    path = tmp_path / "fit.pickle"
    path.write_bytes(b"earlier")
    res = fit("Surv(time, status) ~ sex", load("lung"))
    with pytest.raises(OSError), full_disk():
        res.save(path)
    assert path.read_bytes() == b"earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_a_save_follows_a_link_and_keeps_the_permissions(tmp_path):
    path = tmp_path / "fit.pickle"
    path.write_bytes(b"earlier")
    path.chmod(0o600)
    link = tmp_path / "latest"
    link.symlink_to(path)
    res = cox("Surv(time, status) ~ sex", load("lung"))
    res.save(link)
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == 0o600
    assert type(res).load(path).params.equals(res.params)


def test_a_missing_folder_is_reported_by_the_name_that_was_given(tmp_path):
    with pytest.raises(FileNotFoundError, match="fit.pickle"):
        cox("Surv(time, status) ~ sex", load("lung")).save(tmp_path / "absent" / "fit.pickle")
