import pytest

from formats.errors import InputError
from tests.plants import make_plant


@pytest.mark.parametrize(
    ("listen", "address"),
    [
        ("0.0.0.0:80", ("0.0.0.0", 80)),
        ("[::1]:0", ("::1", 0)),
        (" edge-pc.plant:9108 ", ("edge-pc.plant", 9108)),
    ],
)
def test_listen_is_a_host_and_a_port(tmp_path, listen, address):
    http = make_plant(tmp_path, http={"listen": listen}).http
    assert (http.host, http.port) == address


@pytest.mark.parametrize("listen", ["9108", ":9108", "localhost", "http://localhost:9108", "localhost:70000"])
def test_anything_else_is_refused(tmp_path, listen):
    with pytest.raises(InputError, match=r"http\.listen: should be HOST:PORT"):
        make_plant(tmp_path, http={"listen": listen})


def test_the_journal_is_found_from_the_plant_file(tmp_path):
    assert make_plant(tmp_path, journal={"path": "data/j.db"}).journal.path == tmp_path / "data" / "j.db"


@pytest.mark.parametrize("path", ["", False, 3])
def test_a_journal_path_that_names_no_file_is_refused(tmp_path, path):
    with pytest.raises(InputError, match=r"journal\.path: .*enabled = false"):
        make_plant(tmp_path, journal={"path": path})
