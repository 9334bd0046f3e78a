import re
from pathlib import Path

import pytest

from controller_app.availability.log_format import LogFormat
from controller_app.availability.logs import read_log
from controller_app.cli.run import check_config
from controller_app.network.files import load_topology

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def example(page, language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_python_example_runs():
    names = {}
    exec(example("planner.md", "python"), names)
    assert names["pair"].protected


def test_the_example_files_are_read(tmp_path):
    for language in ("yaml", "csv", "json"):
        (tmp_path / language).write_text(example("files.md", language))
    topology = load_topology(tmp_path / "yaml")
    for log in ("csv", "json"):
        assert list(read_log(tmp_path / log, topology, LogFormat()).outages) == ["ams-fra"]


def test_the_example_configurations_are_read(tmp_path):
    (tmp_path / "net.yaml").write_text(example("files.md", "yaml"))
    pages = ("operations.md", "reservations.md")
    (tmp_path / "both.yaml").write_text("".join(example(page, "yaml") for page in pages))
    assert check_config(tmp_path / "both.yaml")["reservations"] == 1
