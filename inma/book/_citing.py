"""Say which inma made a result, where it can be found, and how to cite it."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import yaml

from inma._base import resources
from inma._base.tables import escape_latex
from inma._version import RELEASED, __version__
from inma.book._passages import Run

AUTHOR = "The inma developers"
TITLE = "inma: integer-valued moving-average models for time series of counts"
_GITHUB = "https://github.com/"


class Edition:
    """This copy of the book. What is not known is empty, and is then left out."""

    def __init__(self) -> None:
        """Ask git for the commit, and the settings or else GitHub Actions for the addresses."""
        settings = yaml.safe_load(resources.path("_config.yml").read_text(encoding="utf-8"))
        self.repository = (settings["repository"]["url"] or _workflow_repository()).rstrip("/")
        self.site = (settings["html"]["baseurl"] or os.environ.get("INMA_SITE", "")).rstrip("/")
        self.commit, is_modified, _ = _commit().partition("-dirty")
        self.version = f"{__version__}, commit {self.commit}" if self.commit else __version__
        self.version += " with changes" if is_modified else ""

    def __str__(self) -> str:
        return f"inma {self.version} ({RELEASED[:4]})"

    def file_name(self, name: str) -> str:
        """Name a download so that even a CSV file, which has no room for it, says its edition."""
        parts = [Path(name).stem, "inma", __version__, RELEASED[:4], self.commit]
        return "-".join(filter(None, parts)) + Path(name).suffix

    def links(self, page: str) -> dict[str, str]:
        """Return the addresses of a page's source and, for a chapter, of a live notebook."""
        if not self.repository:
            return {}
        revision = self.commit or "HEAD"
        links = {"Source": f"{self.repository}/blob/{revision}/{page}.md"}
        if self.repository.startswith(_GITHUB) and page.startswith("chapters/"):
            launch = f"https://mybinder.org/v2/gh/{self.repository.removeprefix(_GITHUB)}"
            notebook = f"notebooks/{Path(page).name}.ipynb"
            links["Launch on Binder"] = f"{launch}/{revision}?urlpath=lab/tree/{notebook}"
        return links

    def citation(self, label: str, run: Run, studies: Sequence[str] = ()) -> dict[str, str]:
        """Return the text, the BibTeX entry and the commands for a table or a figure."""
        item = f"{'Table' if label.startswith('tab') else 'Figure'} {label}"
        settings = ", ".join(f"{name}={value!r}" for name, value in run.changed.items())
        item += f", rerun with {settings}" if settings else ""
        page = f"{self.site}/chapters/{run.chapter}.html#{label}"
        address = page if self.site and not run.changed else self.repository
        note = f"Version {self.version}. {item}"
        fields = {"author": f"{{{AUTHOR}}}", "title": TITLE, "year": RELEASED[:4]}
        fields |= {"note": escape_latex(note), "url": address}
        entry = "".join(f",\n  {name} = {{{value}}}" for name, value in fields.items() if value)
        options = [word for name, value in run.changed.items() for word in ("-p", name, str(value))]
        reruns = "\n".join(f"inma study {name}" for name in studies)
        return {
            "Text": f"{AUTHOR} ({RELEASED[:4]}). {TITLE}. {note}. {address}".strip(),
            "BibTeX": f"@misc{{inma-{label}{entry}\n}}",
            "Command": shlex.join(["inma", "run", str(run.chapter), *options]),
        } | ({"To simulate the stored results again": reruns} if reruns else {})


edition = cache(Edition)


def _workflow_repository() -> str:
    server, project = (os.environ.get(f"GITHUB_{name}") for name in ("SERVER_URL", "REPOSITORY"))
    # In someone else's workflow, which merely installs inma, the environment names their project.
    is_ours = Path(os.environ.get("GITHUB_WORKSPACE", ".")).resolve() == resources.path("")
    return f"{server}/{project}" if server and project and is_ours else ""


def _commit() -> str:
    root = resources.path("")
    # Without its own .git, git would describe a project that holds our installation.
    if not ((root / ".git").exists() and shutil.which("git")):
        return ""
    command = ["git", "-C", str(root), "describe", "--always", "--dirty", "--exclude=*"]
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()
