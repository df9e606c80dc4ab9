import os

import pytest

# Tests run side by side, and beside ranks of their own.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
pytest.register_assert_rewrite("support")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(folder, capsys):
    """Run a command in this process; return its output, after checking its exit status."""
    from lstpf_mpi.cli import main

    def run(command, status=0):
        import shlex

        capsys.readouterr()
        found = main(shlex.split(command))
        captured = capsys.readouterr()
        assert found == status, captured.err
        assert "Traceback" not in captured.err
        return captured.out + captured.err

    return run
