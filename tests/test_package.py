"""The package as it is installed: its layers, its imports, and its wheel."""

import ast
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    "cli",
    "studies",
    "experiments",
    "agents",
    "evaluation",
    "baselines",
    "envs",
    "physics",
    "scenarios",
    "configs",
]
EXTRAS = ("torch", "stable_baselines3", "tensorboard", "pettingzoo", "ray", "minari", "simbench")
# Runs the command line as if no extra were installed and there were no network.
BARE = f"""
import socket, sys
sys.modules.update(dict.fromkeys({EXTRAS}))
socket.socket.connect = None
import prosumer_gym.cli
assert prosumer_gym.__file__.startswith(sys.argv.pop(1))
prosumer_gym.cli.main()
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        depth = len(path.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, 0, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
                names = [node.module] if node.module else [alias.name for alias in node.names]
                yield from ((path, node.level, name) for name in names)


@pytest.mark.parametrize("folder", LAYERS)
def test_a_folder_imports_only_folders_below_it(folder):
    for path, relative, module in imports(folder):
        top = module.split(".")[0]
        assert top != "prosumer_gym", f"{path}: use a relative import"
        assert not relative or top in (*LAYERS[LAYERS.index(folder) :], "__version__"), (
            path,
            module,
        )
        assert folder == "agents" or top not in ("torch", "stable_baselines3"), (path, module)


def test_a_bundled_environment_and_a_shipped_agent_need_no_heavy_import():
    code = """
import sys, gymnasium as gym, prosumer_gym as pg
env = gym.make("prosumer_gym/Home-v0")
env.step(pg.load_policy("ppo", env).predict(env.reset()[0])[0])
print([name for name in ("torch", "matplotlib", "pandapower") if name in sys.modules])
"""
    assert run(sys.executable, "-c", code).stdout.strip() == "[]"


def test_the_simulator_works_where_no_cache_can_be_written(monkeypatch):
    from numba.core.caching import CacheImpl

    from prosumer_gym.physics.compiling import kernel

    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    assert kernel(lambda x: 2 * x)(21) == 42


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A repository of the files that git tracks, as they are now."""
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    folder = tmp_path_factory.mktemp("clone")
    for name in run("git", "ls-files", cwd=ROOT).stdout.splitlines():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    run("git", "init", cwd=folder)
    run("git", "add", ".", cwd=folder)
    run(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.org",
        "commit",
        "-m",
        "copy",
        cwd=folder,
    )
    return folder


def test_a_wheel_from_git_benchmarks_elsewhere_offline_and_without_extras(clone, tmp_path):
    pip = (sys.executable, "-m", "pip")
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, f"git+{clone.as_uri()}")
    (wheel,) = tmp_path.glob("*.whl")
    packed = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0].split("-")[0] for name in packed} == {"prosumer_gym"}
    for name in run("git", "ls-files", *LAYERS, cwd=clone).stdout.splitlines():
        assert f"prosumer_gym/{name}" in packed

    site = tmp_path / "site"
    run(*pip, "install", "--no-deps", "--no-index", "--target", site, wheel)
    command = (sys.executable, "-c", BARE, site)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    done = run(
        *command, "benchmark", "--policies", "max-sc,ppo", "--episodes", "1", "--json", **options
    )
    assert [0 < row["score"] < 100 for row in json.loads(done.stdout)] == [True, True]
    assert "compiling the simulator" in done.stderr

    refused = subprocess.run(
        [*map(str, command), "train"], capture_output=True, text=True, **options
    )
    assert refused.returncode == 1
    assert 'pip install ".[train]"' in refused.stderr and "Traceback" not in refused.stderr
