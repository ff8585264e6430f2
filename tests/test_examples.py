"""Each lesson runs at its small size, and shows what its text says."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import jupytext
import matplotlib.pyplot as plt
import pytest

from prosumer_gym.baselines import registry

EXAMPLES = Path(__file__).parents[1] / "examples"


def script(number):
    (path,) = EXAMPLES.glob(f"0{number}_*.py")
    return path


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PROSUMER_GYM_QUICK", "1")
    plt.switch_backend("agg")

    def run_lesson(number):
        variables = runpy.run_path(str(script(number)), run_name="__main__")
        figures = list(tmp_path.glob(f"results/lessons/0{number}_*.png"))
        assert len(figures) == 2
        assert all(plt.imread(figure)[..., :3].std() > 0 for figure in figures)
        return SimpleNamespace(**variables)

    yield run_lesson
    plt.close("all")


@pytest.mark.parametrize("number", range(1, 6))
def test_notebook_equals_its_script(number):
    notebook = jupytext.read(script(number).with_suffix(".ipynb"))
    assert [(cell.cell_type, cell.source) for cell in notebook.cells] == [
        (cell.cell_type, cell.source) for cell in jupytext.read(script(number)).cells
    ]
    assert not any(cell.get("outputs") for cell in notebook.cells)


def test_export_raises_voltage_most_at_the_far_end(run):
    lesson = run(1)
    assert lesson.voltage_pu[lesson.near].max() < 1.05 < lesson.voltage_pu[lesson.far].max()
    assert lesson.branch_kw.corr(lesson.voltage_pu[lesson.far]) > 0.99
    highest, lowest = lesson.extremes["highest"], lesson.extremes["lowest"]
    assert 1.05 < highest["Q(U)"] < highest["as it is"]
    assert lowest["Q(U)"] == pytest.approx(lowest["as it is"], abs=1e-3)
    assert lowest["lower source"] == pytest.approx(lowest["as it is"] - 0.03, abs=2e-3)


def test_the_droop_lowers_the_peak_that_self_consumption_leaves(run):
    lesson = run(2)
    idle, greedy, droop = (result.day["v_max"].max() - 1.05 for result in lesson.board)
    assert greedy > 0.8 * idle
    assert droop < 0.5 * idle
    assert lesson.board["exp-droop"]["violation_share"] < lesson.board["max-sc"]["violation_share"]
    assert len(set(lesson.scr["max-sc"])) == 1
    assert lesson.scr["exp-droop"][-1] < lesson.scr["exp-droop"][0]


def test_an_own_rule_trades_the_bill_for_voltage(run, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})  # the lesson registers one
    lesson = run(3)
    mine, greedy = lesson.board["keep-room"], lesson.board["max-sc"]
    assert mine["violation_share"] < greedy["violation_share"]
    assert mine["cost"] > greedy["cost"]
    assert lesson.tried[0]["return"] == pytest.approx(greedy["return"])
    assert 0 < lesson.mine.score < 100
    assert lesson.final["tuned"].split == "test"


def test_planning_pays_under_dynamic_prices(run):
    lesson = run(4)
    fixed, dynamic = lesson.gain["fixed (A)"], lesson.gain["dynamic (C)"]
    assert dynamic["max-sc"] < dynamic["mpc"] < dynamic["oracle"]
    assert dynamic["max-sc"] / dynamic["oracle"] < fixed["max-sc"] / fixed["oracle"]
    assert lesson.mpc_score["perfect"] < 100


def test_an_agent_starts_as_max_sc_and_pairing_narrows_its_interval(run):
    lesson = run(5)
    assert lesson.untrained == pytest.approx(lesson.rule_return, rel=1e-3)
    assert lesson.validate(lesson.agent)["return"] == pytest.approx(max(lesson.curve.values()))
    assert not lesson.board.failures
    assert lesson.board["ppo"].split == "test"
    low, high = lesson.duel["my agent"].intervals["return"]
    assert lesson.high - lesson.low < 0.1 * (high - low)
