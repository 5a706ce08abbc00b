"""A hook of MkDocs. The site mirrors the repository, so that the same links work in both."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PATTERNS = ("*.md", "docs/*.md", "docs/images/*", "examples/**/*.*", "graphs/**/*.*", "cluster_configs/*")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = [path for pattern in PATTERNS for path in ROOT.glob(pattern) if "__pycache__" not in path.parts]
    names = [path.relative_to(ROOT).as_posix() for path in sorted(paths)]
    return Files(
        [*theme, *(File(name, str(ROOT), config.site_dir, config.use_directory_urls) for name in names)]
    )
