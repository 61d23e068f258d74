"""The page with sliders in Chromium, used with the keyboard and the mouse."""

import re

import numpy as np
import pytest
from browser import LAPTOP, PHONE
from helpers import random_problem
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select

import beamee

pytestmark = pytest.mark.slow

PART = "Bokeh.documents.map((chart) => chart.get_model_by_name(arguments[0])).find(Boolean)"
PIXEL = f"""
document.getElementById(arguments[0]).scrollIntoView({{block: "center"}});
const view = Bokeh.index.get_one({PART}), box = view.el.getBoundingClientRect();
return [box.left + view.frame.x_scale.compute(arguments[1]),
        box.top + view.frame.y_scale.compute(arguments[2])];
"""
TOOLTIP = """(function find(root) {
  for (const element of root.querySelectorAll("*")) {
    if (element.style?.whiteSpace === "pre" && element.checkVisibility()) return element;
    const found = element.shadowRoot && find(element.shadowRoot);
    if (found) return found;
  }
})(document)"""


def text(browser, name):
    return browser.find_element("id", name).text


def number_after(words, shown):
    return float(re.search(rf"{words}\s+([-+.e\d]+)", shown)[1])


def drawn(browser, source, column):
    return browser.execute_script(f"return [...{PART}.data[arguments[1]]]", source, column)


def point_at(browser, chart, x, y, click=False):
    actions = ActionChains(browser, duration=0)
    pixel = browser.execute_script(PIXEL, chart, float(x), float(y))
    actions.w3c_actions.pointer_action.move_to_location(*map(round, pixel))
    (actions.click() if click else actions).perform()
    browser.settle()


def hover(browser, chart, k, m, height):
    point_at(browser, chart, m + 1, height)
    browser.wait_for(f"{TOOLTIP}?.textContent.startsWith('User {k + 1}, beam {m + 1}\\n')", 10)
    tip = browser.execute_script(f"const tip = {TOOLTIP}; return tip.getBoundingClientRect()")
    assert 0 <= tip["left"] < tip["right"] <= browser.execute_script("return innerWidth")
    return browser.execute_script(f"return {TOOLTIP}.textContent")


def assert_shows(browser, result):
    assert number_after("Energy efficiency", text(browser, "figures")) == pytest.approx(
        result.ee, rel=1e-5
    )
    assert drawn(browser, "here", "value") == pytest.approx([result.ee])
    assert drawn(browser, "here", "dbm") == pytest.approx(
        [10 * np.log10(result.problem.p_max) + 30]
    )
    users, beams = np.nonzero(result.power)
    assert drawn(browser, "bars", "beam") == (beams + 1).tolist()
    heights = np.array(drawn(browser, "bars", "top")) - users - 0.5
    tallest = number_after("", " " + text(browser, "tallest"))
    np.testing.assert_allclose(tallest * heights, result.power[users, beams], rtol=1e-3)

    k, m = np.unravel_index(result.power.argmax(), result.power.shape)
    tip = hover(browser, "powers", k, m, k + 1)
    assert f"Power: {result.power[k, m]:.4g} W" in tip
    assert browser.execute_script(
        "return document.documentElement.scrollWidth <= document.documentElement.clientWidth"
    )


def test_the_sliders_and_the_pointer_show_what_solve_gives(browser, tmp_path):
    problem = random_problem()
    beamee.plots.explore(problem, p_max=[0.01, 100]).save(tmp_path / "page.html")
    browser.resize(LAPTOP)
    browser.get((tmp_path / "page.html").as_uri())
    browser.wait_for("document.body.dataset.ready")
    budget, step = (browser.find_element("id", name) for name in ("budget", "step"))
    assert text(browser, "budget_label") == "30 dBm (1 W)"
    assert_shows(browser, beamee.solve(problem))
    curve = [beamee.solve(problem.replace(p_max=p_max)).ee for p_max in (0.01, 1, 100)]
    assert drawn(browser, "line", "value") == pytest.approx(curve)

    step.send_keys(Keys.HOME, Keys.RIGHT, Keys.RIGHT)
    assert text(browser, "step_label").startswith("2 of") and "not yet" in text(browser, "status")
    assert_shows(browser, beamee.solve(problem, max_iterations=2))

    browser.resize(PHONE)
    budget.send_keys(Keys.LEFT)  # The step stays as it is.
    low = problem.replace(p_max=0.01)
    assert text(browser, "budget_label") == "10 dBm (0.01 W)"
    assert_shows(browser, beamee.solve(low, max_iterations=2))

    step.send_keys(Keys.END)
    answer, menu = beamee.solve(low), browser.find_element("id", "user")
    first, second = np.argsort(-answer.power.sum(axis=1))[:2]
    assert answer.power[second].any()
    Select(menu).select_by_visible_text(f"user {second + 1}")
    m = answer.power[second].argmax()
    tip = hover(browser, "water", second, m, drawn(browser, "pool", "top")[0] / 2)
    assert number_after("Power:", tip) == pytest.approx(answer.power[second, m], rel=1e-3)
    surface = number_after("Ground:", tip) + number_after("Power:", tip)
    assert surface == pytest.approx(number_after("level:", tip), rel=2e-3)
    point_at(browser, "powers", 2, first + 1, click=True)
    browser.wait_for(f"document.getElementById('user').value == {first}", 10)
    assert text(browser, "user_figures").startswith(f"User {first + 1} gets")

    budget.send_keys(Keys.END)  # From an answer, it goes to an answer.
    assert_shows(browser, beamee.solve(problem.replace(p_max=100)))


def test_in_a_notebooks_frame_a_run_that_did_not_converge_is_marked(browser, tmp_path):
    problem = random_problem(min_rates=1.0)
    page = beamee.plots.explore(problem, p_max=[1e-6], method="newton", tolerance=1e-4)
    (tmp_path / "book.html").write_text(f"<meta charset=utf-8>{page._repr_html_()}", "utf-8")
    browser.resize(PHONE)
    browser.get((tmp_path / "book.html").as_uri())
    browser.switch_to.frame(0)
    browser.wait_for("document.body.dataset.ready")
    assert "newton converged" in text(browser, "status")
    browser.find_element("id", "budget").send_keys(Keys.HOME)
    assert "did not converge (status: infeasible)" in text(browser, "status")
    assert drawn(browser, "ends", "marker") == ["x", "circle"]
    assert drawn(browser, "levels", "level") == []
    browser.wait_for("Math.abs(innerHeight - document.body.offsetHeight) < 5", 10)
