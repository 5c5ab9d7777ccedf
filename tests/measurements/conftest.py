import pytest


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(cli):
    """Runs a command that must succeed, and gives all that it said."""

    def succeeding(command):
        status, *said = cli(*command.split())
        assert status == 0, said
        return "".join(said)

    return succeeding
