"""Figures as plotly's JSON. A curve that several views show is stored once."""

import html
from typing import Any

from plotly import graph_objects

from freqguard.reporting.content import Curve, Figure, Panel, Range, Rule, Shade
from freqguard.reporting.palette import Pen
from freqguard.reporting.thinning import thinned

Json = dict[str, Any]


def figure_data(figure: Figure) -> Json:
    """Views are keyed by the positions of their choices, such as "0,2"."""
    numbers: dict[Curve, int] = {}
    choices = [figure.choices(control) for control in range(len(figure.controls))]
    views = {}
    for key, panels in figure.views.items():
        place = ",".join(str(known.index(word)) for known, word in zip(choices, key, strict=True))
        views[place] = [_panel(panel, numbers) for panel in panels]
    return {"traces": list(map(_trace, numbers)), "views": views}


def plotly_figure(panel: Panel) -> graph_objects.Figure:
    """One panel on its own, for a notebook or a script, with plotly's legend."""
    numbers: dict[Curve, int] = {}
    layout, listed = _panel(panel, numbers)["layout"], set()
    traces = [_trace(curve) for curve in numbers]
    layout["shapes"] = [s | {"name": _label(s["name"]), "opacity": 1} for s in layout["shapes"]]
    for mark in (*traces, *layout["shapes"]):
        mark |= {"legendgroup": mark["name"], "showlegend": mark["name"] not in listed}
        listed.add(mark["name"])
    looks = {"title": {"text": _label(panel.title)}, "template": "simple_white"}
    return graph_objects.Figure(traces, layout | looks)


def _label(text: str) -> str:
    """In a label, plotly acts on tags such as <a href> and on %{...}, and decodes entities."""
    return html.escape(text, quote=False).replace("%", "&#37;")


def _panel(panel: Panel, numbers: dict[Curve, int]) -> Json:
    curves = [mark for mark in panel.marks if isinstance(mark, Curve) and len(mark.x)]
    x_axis, y_axis = _axis(panel.x_label, panel.x_range), _axis(panel.y_label, panel.y_range)
    if count := len(panel.y_ticks):
        y_axis |= {
            "tickvals": list(range(1, count + 1)),
            "ticktext": list(map(_label, panel.y_ticks)),
            "range": [0.6, count + 0.4],
        }
    shapes = [_shape(mark) for mark in panel.marks if not isinstance(mark, Curve)]
    return {
        "title": panel.title,
        "traces": [numbers.setdefault(curve, len(numbers)) for curve in curves],
        "layout": {"xaxis": x_axis, "yaxis": y_axis, "shapes": shapes},
    }


def _axis(label: str, span: Range | None) -> Json:
    title = {"title": {"text": _label(label)}}
    return title if span is None else {**title, "range": list(map(float, span))}


def _trace(curve: Curve) -> Json:
    x, y = thinned(curve)
    trace = {"type": "scatter", "name": _label(curve.name), "meta": curve.name, "x": x, "y": y}
    if curve.kind == "points":
        marker = {"color": curve.pen.colour, "size": 8, "line": {"color": "white", "width": 1.5}}
        return trace | {"mode": "markers", "marker": marker}
    line = _line(curve.pen) | {"shape": "hv" if curve.kind == "steps" else "linear"}
    area = {"fill": "toself", "fillcolor": _tint(curve.pen), "hoveron": "points"}
    return trace | {"mode": "lines", "line": line} | (area if curve.kind == "area" else {})


def _shape(mark: Rule | Shade) -> Json:
    if isinstance(mark, Rule):
        fixed, (low, high) = mark.axis, (mark.value, mark.value)
        look = {"type": "line", "line": _line(mark.pen)}
    else:
        fixed, (low, high) = "x", mark.span
        look = {"type": "rect", "line": {"width": 0}, "fillcolor": _tint(mark.pen)}
    across = "y" if fixed == "x" else "x"
    return look | {
        "name": mark.name,  # only the page's own legend shows this
        "layer": "below" if isinstance(mark, Shade) else "above",
        f"{fixed}ref": fixed,
        f"{fixed}0": float(low),
        f"{fixed}1": float(high),
        f"{across}ref": "paper",
        f"{across}0": 0,
        f"{across}1": 1,
    }


def _line(pen: Pen) -> Json:
    return {"color": pen.colour, "dash": pen.dash, "width": pen.width}


def _tint(pen: Pen) -> str:
    red, green, blue = parts = bytes.fromhex(pen.colour[1:])
    if pen.covers:
        return f"rgb({','.join(str(round(255 - pen.fill * (255 - part))) for part in parts)})"
    return f"rgba({red},{green},{blue},{pen.fill})"
