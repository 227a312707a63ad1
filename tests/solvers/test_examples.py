import re
from pathlib import Path

from benchmarks.papers.__main__ import HEADER, write_rows

PAGE = Path(__file__).parents[2] / "docs" / "solvers.md"


def test_the_examples_in_the_manual_run():
    examples = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    assert examples and all("assert " in example for example in examples)
    names = {}
    for example in examples:
        exec(example, names)


def test_a_section_of_the_benchmark_replaces_only_its_own_rows(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"before\n\n{HEADER}| factored | old | 1 | 2 |\n| meg | kept | 3 | 4 |\n\nafter\n")
    write_rows(page, "factored", [("new", "5", "6")])
    assert (
        page.read_text() == f"before\n\n{HEADER}| factored | new | 5 | 6 |\n| meg | kept | 3 | 4 |\n\nafter\n"
    )
