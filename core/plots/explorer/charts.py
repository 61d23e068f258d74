"""The three Bokeh charts. They are empty: page.js finds their parts by name, and fills them."""

from typing import Any

from bokeh.embed import json_item
from bokeh.models import BasicTicker, ColumnDataSource, HoverTool, Range1d
from bokeh.palettes import Greys256
from bokeh.plotting import figure
from bokeh.resources import Resources
from bokeh.transform import linear_cmap

from beamee.model.problem import Problem
from beamee.plots.channel import gains_in_db
from beamee.plots.style import COLOURS, objective_label

_BLUE, _ORANGE, _LIGHT_BLUE, _GREY = COLOURS[0], COLOURS[1], COLOURS[5], "#cccccc"
_HEIGHT, _ROW, _AXIS, _TALLEST = 270, 26, 55, 640  # pixels
_LONGEST_LABEL = 30  # letters beside a chart


def library() -> str:
    """A script element that holds Bokeh's JavaScript."""
    return str(Resources(mode="inline", components=["bokeh"], log_level="warn").render_js())


def charts(problem: Problem, objective: str) -> list[Any]:
    """Each chart as JSON, with the id of the element in page.html that it goes into."""
    made = [_powers(problem), _water(), _curve(objective_label(problem, objective))]
    return [json_item(chart, target=chart.name) for chart in made]


def _source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def _chart(name: str, height: int, x_label: str, y_label: str) -> Any:
    chart = figure(
        name=name,
        height=height,
        sizing_mode="stretch_width",
        x_range=Range1d(0, 1),
        y_range=Range1d(0, 1),
        x_axis_label=x_label,
        y_axis_label=y_label,
        tools="",
        toolbar_location=None,
        min_border_top=10,
        min_border_right=12,
    )
    chart.axis.axis_label_text_font_style = "normal"
    return chart


def _whole_numbers(axis: Any) -> None:
    axis.ticker = BasicTicker(min_interval=1, num_minor_ticks=0)


def _hover(chart: Any, renderer: Any) -> None:
    """Show the lines in the column `text`, above or below the pointer so that a phone has room."""
    tip = '<div style="white-space: pre; font-size: 13px">@text</div>'
    chart.add_tools(
        HoverTool(
            renderers=[renderer], tooltips=tip, attachment="vertical", point_policy="follow_mouse"
        )
    )


def _powers(problem: Problem) -> Any:
    """One row a user: its beam gains in grey, and its powers as bars over them."""
    chart = _chart("powers", min(_AXIS + _ROW * max(problem.n_users, 3), _TALLEST), "Beam", "User")
    chart.x_range = Range1d(0.5, problem.n_beams + 0.5)
    chart.y_range = Range1d(0.5, problem.n_users + 0.5)
    chart.grid.visible = False
    _whole_numbers(chart.xaxis)
    _whole_numbers(chart.yaxis)
    chart.yaxis.ticker.desired_num_ticks = min(problem.n_users, 12)

    _, white, darkest = gains_in_db(problem.users)
    shade = linear_cmap("gain", Greys256[:90:-1], white, darkest, nan_color="white")
    cells = _source("cells", "beam", "user", "gain", "text")
    _hover(chart, chart.rect("beam", "user", 1, 1, source=cells, fill_color=shade, line_color=None))
    bars = _source("bars", "beam", "bottom", "top")
    chart.vbar("beam", 0.8, "top", "bottom", source=bars, color=_ORANGE, line_width=0.5)
    row, middle = _source("row", "user"), (problem.n_beams + 1) / 2
    chart.rect(middle, "user", problem.n_beams, 1, source=row, fill_color=None, line_color=_BLUE)
    return chart


def _water() -> Any:
    chart = _chart("water", _HEIGHT, "Beam", "Power")
    chart.yaxis.name = "water_axis"
    chart.grid.visible = False
    _whole_numbers(chart.xaxis)
    pool = _source("pool", "beam", "ground", "surface", "top", "text")
    chart.vbar("beam", 1, "ground", source=pool, color=_GREY)
    chart.vbar("beam", 1, "surface", "ground", source=pool, fill_color=_LIGHT_BLUE, line_color=None)
    chart.line("beam", "level", source=_source("levels", "beam", "level"), color=_BLUE, width=2)
    _hover(chart, chart.vbar("beam", 1, "top", source=pool, alpha=0))  # the whole column
    return chart


def _curve(label: str) -> Any:
    if len(label) > _LONGEST_LABEL and "\n" not in label:
        label = "\n(".join(label.rsplit(" (", 1))  # The unit gets a line of its own.
    chart = _chart("curve", _HEIGHT, "Budget Pmax (dBm)", label)
    chart.line("dbm", "value", source=_source("line", "dbm", "value"), color=_BLUE, width=2)
    ends = _source("ends", "dbm", "value", "marker", "colour", "size", "text")
    marks = chart.scatter(
        "dbm", "value", source=ends, marker="marker", color="colour", size="size", line_width=2
    )
    _hover(chart, marks)
    here = _source("here", "dbm", "value")
    chart.scatter(
        "dbm", "value", source=here, size=16, fill_color=None, line_color=_ORANGE, line_width=3
    )
    return chart
