import dataclasses
import pickle
from functools import cached_property

import pytest

import recon
from recon.frozen import frozen


@frozen
class Point:
    x: int
    y: int = 0
    note: str = dataclasses.field(default="", repr=False, compare=False)

    @cached_property
    def length(self):
        return abs(self.x) + abs(self.y)


@frozen(kw_only=True)
class Place(Point):
    z: int = 0


def test_it_answers_as_a_frozen_dataclass_does():
    hidden = dataclasses.field(default="", repr=False, compare=False)
    plain = dataclasses.make_dataclass("Point", ["x", ("y", int, 0), ("note", str, hidden)], frozen=True)
    for kind in (Point, plain):
        one = kind(1, note="a")
        assert repr(one) == "Point(x=1, y=0)"
        assert one == kind(1, 0, "b") != kind(2)
        assert one != (1, 0)
        assert hash(one) == hash((1, 0))
        assert dataclasses.replace(one, y=3) == kind(1, 3)
        for name in ("x", "y", "other"):
            with pytest.raises(dataclasses.FrozenInstanceError):
                setattr(one, name, 5)
        with pytest.raises(dataclasses.FrozenInstanceError):
            del one.x


def test_it_inherits_caches_and_travels():
    place = Place(1, -2, z=3)
    assert place.length == 3
    assert place != Point(1, -2)
    assert pickle.loads(pickle.dumps(place)) == place
    with pytest.raises(TypeError):
        Place(1, 2, "", 3)


def test_public_classes_are_plain_dataclasses():
    for module in (recon, recon.operators, recon.solvers):
        for name in module.__all__:
            assert getattr(module, name).__setattr__ is not Point.__setattr__, name
