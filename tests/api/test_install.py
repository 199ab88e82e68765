"""The wheel holds everything, and gives a working `cbm` outside the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from pathlib import Path, PurePosixPath

import pytest

ROOT = Path(__file__).parents[2]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PROJECT, SETUP = PYPROJECT["project"], PYPROJECT["tool"]["setuptools"]
FOLDERS = SETUP["package-dir"]


def run(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def source_files():
    """Every file that belongs in the wheel, under its name there."""
    for package, folder in FOLDERS.items():
        for path in (ROOT / folder).rglob("*"):
            if path.is_file() and "__pycache__" not in path.parts:
                yield f"{package.replace('.', '/')}/{path.relative_to(ROOT / folder).as_posix()}"


def copy_project(target):
    for folder in [*FOLDERS.values(), "scripts"]:
        shutil.copytree(
            ROOT / folder, target / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    shutil.copytree(ROOT / ".links", target / ".links", symlinks=True)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, target)
    return target


def test_every_package_and_data_file_is_listed():
    paths = [PurePosixPath(name) for name in source_files()]
    packages = {".".join(path.parent.parts) for path in paths if path.suffix == ".py"}
    assert packages == set(SETUP["packages"])
    for path in paths:
        patterns = SETUP["package-data"].get(".".join(path.parent.parts), [])
        assert any(map(path.match, ["*.py", *patterns])), path


def test_every_dependency_has_a_floor_for_ci_to_try():
    for line in PROJECT["dependencies"] + PROJECT["optional-dependencies"]["cluster"]:
        assert ">=" in line


def test_psutil_installs_with_loky_which_does_not_ask_for_it():
    assert any(line.startswith("psutil") for line in PROJECT["dependencies"])


def test_nothing_installs_cbmlang_by_name():
    """On PyPI, that name would be a stranger's package."""
    for lines in PROJECT["optional-dependencies"].values():
        assert not any(line.startswith("cbmlang") for line in lines)
    paths = [path for folder in FOLDERS.values() for path in (ROOT / folder).rglob("*")]
    for path in [ROOT / "README.md", *paths]:
        if path.suffix in (".py", ".md"):
            text = path.read_text(encoding="utf-8")
            assert not re.search(r"""pipx? install( -\S+)* ["']?cbmlang""", text), path


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX paths")
@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "folder", "git"])
def test_an_install_gives_a_working_command(tmp_path, source):
    project = copy_project(tmp_path / "project")
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
    target = project
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, project)
        (target,) = tmp_path.glob("*.whl")
        packed = {name for name in zipfile.ZipFile(target).namelist() if ".dist-info/" not in name}
        assert packed == set(source_files())
    elif source == "git":
        git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for words in (["init"], ["add", "."], ["commit", "-m", "test"]):
            run(*git, *words, cwd=project)
        target = f"git+{project.as_uri()}"

    # The dependencies are borrowed from this environment. Its own cbmlang is not: that is found
    # through a .pth file, and a borrowed folder's .pth files are not read.
    home = tmp_path / "env"
    venv.create(home, symlinks=True)
    run(*pip, "--python", home / "bin/python", "install", "--no-deps", target)
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    shutil.rmtree(project)

    where = run(home / "bin/python", "-c", "import cbmlang; print(cbmlang.__file__)", cwd=tmp_path)
    assert Path(where.stdout.strip()).is_relative_to(home)
    (tmp_path / "models.py").write_text("raise SystemExit('a user file was imported')")
    solved = run(home / "bin/cbm", "solve", "graded_machine", "--json", cwd=tmp_path)
    assert json.loads(solved.stdout)["objective"] == pytest.approx(0.433790, abs=1e-6)


@pytest.mark.skipif(os.name == "nt", reason="needs bash")
@pytest.mark.slow
def test_the_script_sets_up_once_and_recovers(tmp_path):
    project = copy_project(tmp_path / "a project")
    environment = {k: v for k, v in os.environ.items() if k not in ("CBM_VENV", "PYTHONPATH")}

    def cbm(*words):
        return run(project / "scripts/cbm", *words, cwd=tmp_path, env=environment)

    (project / ".venv/bin").mkdir(parents=True)  # as an interrupted set-up leaves it
    first = cbm("solve", "a project/models/coating.cbm", "--json")
    assert "Setting up" in first.stderr
    assert json.loads(first.stdout)["decisions"]["K"] == 2
    assert cbm("--version").stderr == ""
    with open(project / "pyproject.toml", "a") as file:
        file.write("# changed\n")
    assert "Setting up" in cbm("--version").stderr
