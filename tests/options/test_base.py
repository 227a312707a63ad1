from dataclasses import fields
from pathlib import Path

import pytest

from recon.cli.app import run
from recon.frozen import frozen
from recon.options.base import Options, option
from recon.options.batch import AnyOptions, check_together, choices_of
from recon.options.keywords import KEYWORDS
from recon.options.reading import KSpaceOptions
from recon.options.sketch import FederateOptions
from recon.options.stream import StreamOptions


@frozen(kw_only=True)
class Example(Options, group="Example"):
    gate: bool = option(False, "")
    phases: int = option(1, "", needs="gate", group="Own")


def test_an_option_without_the_one_it_needs_is_unused():
    assert Example(phases=2).unused() == {"phases": "--phases has no effect without --gate"}
    assert not Example(phases=2, gate=True).unused() and not Example().unused()
    assert StreamOptions(host="::1").unused() and not StreamOptions(host="::1", port=0).unused()


def test_groups_come_from_the_option_or_its_class(capsys):
    assert [field.metadata["group"] for field in fields(Example)] == ["Example", "Own"]
    assert run(["batch", "--help"]) == 0
    assert "--rank" in capsys.readouterr().out.partition("\nMethod:\n")[2].partition("\n\n")[0]


@pytest.mark.parametrize("options", dict.fromkeys(sum(KEYWORDS.values(), ())), ids=lambda one: one.__name__)
def test_declarations_name_methods_and_options_that_exist(options):
    names = {field.name for field in fields(options)}
    for field in fields(options):
        assert set(field.metadata["methods"] or ()) <= set(choices_of("method"))
        assert field.metadata["needs"] in {None, *names}


def test_a_batch_takes_options_that_need_one_another():
    given = AnyOptions.from_mapping({"fit": "t2", "delays": [10, 20.5]}).as_dict()
    assert given == {"fit": "t2", "delays": "10,20.5"}
    check_together(given)
    with pytest.raises(ValueError, match="--fit"):
        check_together({"delays": "10,20"})


def test_workers_get_whole_paths_but_the_name_of_an_order_of_spokes():
    given = FederateOptions(trajectory=Path("golden-angle"), maps=Path("maps.npy")).reading()
    assert KSpaceOptions(**given).spoke_order == "golden-angle" and given["maps"] == Path.cwd() / "maps.npy"
    assert FederateOptions(trajectory=Path("k.npy")).reading()["trajectory"] == Path.cwd() / "k.npy"


@pytest.mark.parametrize(
    ("command", "first", "later"),
    [
        (
            "mri",
            ["--output", "Method:", "--method", "--preset", "--rank"],
            ["Reading:", "Scores:", "Gating:"],
        ),
        ("stream", ["Connection:", "--port"], ["Method:", "--lag"]),
        ("simulate mri", ["--output", "--sampling"], ["Reading:", "raw file:", "--heart-rate"]),
    ],
)
def test_help_has_the_everyday_options_first(capsys, command, first, later):
    assert run([*command.split(), "--help"]) == 0
    places = list(map(capsys.readouterr().out.index, first + later))
    assert places == sorted(places)
