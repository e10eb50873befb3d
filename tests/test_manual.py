import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", ["README.md", "docs/tutorial.md", "docs/model.md", "docs/results.md", "docs/pyblp.md"]
)
def test_a_pages_code_runs_in_order(page, request, tmp_path, monkeypatch, capsys):
    blocks = re.findall(
        r"^```python\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )
    (tmp_path / "checkout").mkdir()
    (tmp_path / "checkout" / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path / "checkout")
    names = {}
    for block in blocks:
        if "../shared/data" in block and not (tmp_path / "shared").exists():
            (tmp_path / "shared").symlink_to(request.getfixturevalue("shared_data").parent)
        exec(compile(block, page, "exec"), names)
    assert re.search(r"\d", capsys.readouterr().out), "its examples print no figure"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
