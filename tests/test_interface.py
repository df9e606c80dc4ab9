"""What was released keeps working, and the public interface explains itself."""

import doctest
import inspect
import json
import re
import shutil
import typing
from pathlib import Path

import interface
import numpy as np
import pytest
from support import RANGE, RANGE_FLAGS, ROOT, assert_close, flat, save, sky

import lstpf_mpi
from lstpf_mpi import InputError, LstpfWarning, correlate, load

STORED = ROOT / "tests" / "stored"


@pytest.mark.parametrize("record", sorted(STORED.glob("interface-*.json")), ids=lambda p: p.stem)
def test_released_names_arguments_and_flags_remain(record):
    today = interface.names() | interface.flags()
    for name, released in json.loads(record.read_text()).items():
        assert name in today
        if isinstance(released, list):
            assert set(released) <= set(today[name]), name
            continue
        assert {key: today[name].get(key) for key in released} == released, name
        by_place = [key for key, (kind, _) in released.items() if kind != "KEYWORD_ONLY"]
        assert list(today[name])[: len(by_place)] == by_place, name
        assert all(default for key, (_, default) in today[name].items() if key not in released)


@pytest.mark.parametrize(
    "engine, tolerance, rounding", [("exact", None, 1e-12), ("tree", 0.3, 1e-5)]
)
def test_the_first_release_s_runs_resume_and_agree(
    folder, monkeypatch, engine, tolerance, rounding
):
    """The stored files must never be regenerated."""
    options = RANGE | {"patches": 4, "tolerance": tolerance}
    shutil.copy(STORED / "format-1" / f"{engine}.checkpoint", folder)
    released = load(STORED / "format-1" / f"{engine}.h5")
    resumed = correlate(flat(20_000), checkpoint=f"{engine}.checkpoint", resume=True, **options)
    monkeypatch.setenv("LSTPF_ENGINE", engine)
    fresh = correlate(flat(20_000), **options)
    work = [each.metadata["ranks"][0]["evaluations"] for each in (resumed, fresh)]
    assert 0 < work[0] < work[1]
    for result in (resumed, fresh):
        assert result.metadata["method"] == released.metadata["method"] == engine
        assert_close(result.value, released.value, rounding)
        assert_close(result.covariance(), released.covariance(), 10 * rounding)


def public_callables():
    for name in lstpf_mpi.__all__:
        thing = getattr(lstpf_mpi, name)
        yield name, thing
        for member, value in vars(thing).items() if inspect.isclass(thing) else ():
            if inspect.isfunction(value) and not member.startswith("_"):
                yield f"{name}.{member}", value


def test_every_docstring_has_an_example_that_runs(folder):
    save(sky(2000, side=1) | {"redshift": np.linspace(0, 1.2, 2000)}, "shear.fits")
    Path("survey.toml").write_text('nodes = [2, 8]\n[tracers.source]\nfiles = "shear.fits"\n')
    result = correlate("shear.fits", min_sep=2, max_sep=16, nbins=3, output="xi.h5")
    manual, runner = (ROOT / "docs" / "python.md").read_text(), doctest.DocTestRunner()
    names = {name: getattr(lstpf_mpi, name) for name in lstpf_mpi.__all__}
    for name, thing in sorted(public_callables(), key=lambda item: item[0] == "RunError"):
        test = doctest.DocTestParser().get_doctest(
            thing.__doc__, names | {"result": result}, name, None, 0
        )
        assert test.examples, name
        assert runner.run(test, clear_globs=False).failed == 0, name
        names = test.globs
        assert f"`{name.rpartition('.')[2]}" in manual or f"`{name}" in manual, name


def test_signatures_say_what_they_take():
    for name, thing in public_callables():
        if not (inspect.isclass(thing) and issubclass(thing, Exception)):
            for each in inspect.signature(thing).parameters.values():
                assert each.kind is not each.VAR_KEYWORD, name
                is_hidden = each.annotation is typing.Any or re.search(
                    r"\bAny\b", str(each.annotation)
                )
                assert not is_hidden, (name, each.name)


@pytest.mark.parametrize(
    "options, flags, in_python, on_command_line",
    [
        ({"min_sep": 200}, "--min-sep 200", "min_sep (200) must", "--min-sep (200) must"),
        ({"tolerance": 2}, "--tolerance 2", "tolerance must", "--tolerance must"),
        ({"output": "b.h5"}, "-o b.h5", "with overwrite=True", "with --overwrite"),
        (
            {"min_sep": 9000, "max_sep": 9001},
            "--min-sep 9000 --max-sep 9001",
            "sep_units=",
            "--sep-units",
        ),
    ],
)
def test_errors_name_arguments_in_python_and_flags_on_the_command_line(
    cli, options, flags, in_python, on_command_line
):
    save(sky(), "a.fits"), Path("b.h5").touch()
    with pytest.raises(InputError) as caught:
        correlate("a.fits", **RANGE | options)
    assert in_python in str(caught.value) and "--" not in str(caught.value)
    assert on_command_line in cli(f"run a.fits -o xi.h5 {RANGE_FLAGS} {flags}", 2)


def test_warnings_do_too_and_users_own_words_stay(cli):
    with pytest.warns(LstpfWarning, match="give columns='ra=ra,dec=dec,w=w';"):
        correlate(sky(roles="") | {"K": np.linspace(10, 14, 400)}, **RANGE)
    save(sky(), "min_sep.fits")
    output = cli(f"run min_sep.fits -o xi.h5 {RANGE_FLAGS} --where 'max_sep > 0'", 2)
    assert "min_sep.fits: there is no column 'max_sep'" in output


def test_tables_fit_a_terminal(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    correlate(sky(), sky(seed=1), output="xi.h5", **RANGE)
    for view in ("", "--binned", "--at 10"):
        lines = [line for line in cli(f"show xi.h5 {view}").splitlines() if "warning" not in line]
        assert max(map(len, lines)) <= 80 and "err(xi_minus_imag)" in " ".join(lines)
