"""A hook for MkDocs, which makes a page of each notebook from its saved outputs."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"), key=lambda path: int(path.name.partition("_")[0]))


def on_config(config: MkDocsConfig) -> None:
    config.nav.insert(1, {"Notebooks": [f"notebooks/{path.stem}.md" for path in NOTEBOOKS]})


def on_files(files: Files, config: MkDocsConfig) -> None:
    for path in NOTEBOOKS:
        page, resources = MarkdownExporter().from_filename(path, {"unique_key": path.stem})
        files.append(File.generated(config, f"notebooks/{path.stem}.md", content=page))
        for name, picture in resources.get("outputs", {}).items():
            files.append(File.generated(config, f"notebooks/{name}", content=picture))
