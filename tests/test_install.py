"""The package as users get it: built, installed outside the checkout, and perhaps read-only."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOLVE = """
import pagsdask as pg
result = pg.minimize(lambda x: abs(x[0] - 0.3), [(0, 1)], method="gsa", max_trials=50)
print(pg.__file__, result.fun < 1e-3)
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def install(source, target):
    pytest.importorskip("pip")
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile")
    run(sys.executable, "-m", "pip", "install", *offline, "--target", target, source)
    return {path.relative_to(target) for path in (target / "pagsdask").rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    shutil.copytree(ROOT / "pagsdask", folder / "pagsdask", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


def test_a_read_only_install_from_a_wheel_compiles_once(source, tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source)
    site = tmp_path / "site"
    install(next(tmp_path.glob("*.whl")), site)
    # Permissions do not stop root, but a file in the place of the cache's folder stops anyone.
    (site / "pagsdask" / "__pycache__").touch()
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env |= {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    first, second = (run(sys.executable, "-c", SOLVE, env=env, cwd=tmp_path) for _ in range(2))
    assert first.stdout == second.stdout == f"{site / 'pagsdask' / '__init__.py'} True\n"
    assert "compiling" in first.stderr
    assert second.stderr == ""


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_an_install_from_a_git_url_has_every_file(source, tmp_path):
    expected = {path.relative_to(source) for path in (source / "pagsdask").rglob("*") if path.is_file()}
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for command in (("init",), ("add", "."), (*identity, "commit", "-m", "Source")):
        run("git", *command, cwd=source)
    assert install(f"git+{source.as_uri()}", tmp_path) == expected
    assert (tmp_path / "bin" / "pagsdask").exists()
