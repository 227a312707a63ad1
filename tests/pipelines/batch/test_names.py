from hypothesis import given
from hypothesis import strategies as st

from recon.pipelines.batch.names import folded, name_items
from recon.pipelines.batch.plan import Item

PARTS = st.sampled_from(["a", "A", "a_a", "index", "..a", "\\", "é", "e\u0301", "\n", "\udcff", "long" * 50])
PATHS = st.builds(
    lambda parts, suffix: "/" + "/".join(parts) + suffix,
    st.lists(PARTS, min_size=1, max_size=3),
    st.sampled_from([".h5", ".npy", ""]),
)


def named(paths, earlier=(), sweeps=({},)):
    items = [Item(input=path, sweep=sweep) for path in paths for sweep in sweeps]
    return name_items(items, {item.name: item for item in earlier}, lambda *_: False)


@given(st.lists(PATHS, unique=True, max_size=12), st.data())
def test_names_are_plain_unique_and_the_same_after_a_crash(paths, data):
    sweeps = [{"key": value} for value in data.draw(st.lists(st.text("a/.:", max_size=3), unique=True))] or [
        {}
    ]
    items = named(paths, sweeps=sweeps)
    assert len({folded(item.name) for item in items} - {"index"}) == len(items)
    for item in items:
        assert 0 < len(item.name.encode()) <= 180
        assert not {"/", "\\", "\n"} & set(item.name) and item.name[0] != "."
    recorded = [item for item in items if data.draw(st.booleans())]
    assert named(paths, recorded, sweeps) == items


def test_a_later_namesake_takes_nothing_from_an_earlier_item(tmp_path):
    first, second = tmp_path / "scan.h5", tmp_path / "more" / "scan.h5"
    first.touch()
    earlier = named([str(first)])
    assert [item.name for item in named([str(second), str(first)], earlier)] == ["more_scan", "scan"]
    assert [item.name for item in named([str(second)], earlier)] == ["more_scan"]
