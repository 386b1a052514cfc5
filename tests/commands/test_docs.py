"""The configs, commands and Python that the manual shows all run."""

import re
import shlex

import pytest

from tests.support import ROOT, exactsim

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.long
def test_what_a_page_shows_runs_and_its_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for config in blocks(page, "yaml"):
        name = re.match(r"# (\S+\.yaml)\n", config)[1]
        (tmp_path / name).write_text(config)
        exactsim("run", name, "--check", cwd=tmp_path)
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "exactsim":
            exactsim(*arguments, cwd=tmp_path)
        elif program == "make":
            assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
    for code in blocks(page, "python"):
        exec(code, {})
    for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
