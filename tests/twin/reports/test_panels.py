"""Panels that stand alone or are left out, and values that are far off."""

import pytest

from twin.reports.far_off import Item, cut
from twin.reports.panels import Chart, Panels


def chart(*series, **options):
    panels = Panels(2, **options)
    for number, values in enumerate(series):
        panels.panel({"title": "Time (h)"}, {"title": "Power (kW)"}, "" if number % 2 else f"Site &lt;{number}")
        panels.add({"name": "Output", "x": [0, 1], "y": values})
        panels.rule("y", number)
    return Chart("sites:0", "Sites", "", panels.plot())


def test_an_empty_panel_is_left_out_and_named():
    found = chart([0, 0], [1, 2], [None, None], [3, 4])
    assert [trace.y for trace in found.figure().data] == [(1, 2), (3, 4)]
    assert [axis.domain for axis in found.figure().select_yaxes()] == [(0, 1), (0, 1)]
    assert found.note == "Left out, as they hold nothing but 0: Site <0; Site <2."
    assert (chart([0, 0]).plot.is_empty, found.plot.is_empty) == (True, False)


def test_in_a_table_a_row_keeps_its_title_when_its_first_panel_goes():
    figure = chart([0, 0], [1, 2], [3, 4], [5, 6], in_rows=True).figure()
    assert [(each.text, each.x > 0.5) for each in figure.layout.annotations] == [
        ("<b>Site &lt;0</b>", True),
        ("<b>Site &lt;2</b>", False),
    ]


def test_a_panel_alone_has_its_own_legend_titles_and_rules():
    found = chart([1, 2], [3, 4], [5, 6], [7, 8])
    assert (found.figure().layout.xaxis2.title.text, found.figure().data[1].showlegend) == ("", False)
    alone = found.panel_figures()["sites:0/power_kw"]
    assert [(trace.y, trace.showlegend, trace.yaxis) for trace in alone.data] == [((3, 4), True, "y")]
    assert (alone.layout.xaxis.title.text, alone.layout.yaxis.title.text) == ("Time (h)", "Power (kW)")
    assert [(shape.yref, shape.y0) for shape in alone.layout.shapes] == [("y", 1)]
    assert found.file_names()[::2] == ["sites-0", "sites-0-power_kw", "sites-0-power_kw-2"]


@pytest.mark.parametrize(
    ("spans", "zero", "far"),
    [
        ([(100, 110), (105, 120), (900, 1100)], False, [2]),
        ([(99, 100), (98, 99), (10, 12), (40, 50)], False, [2, 3]),
        ([(-5, 3), (-900, -800), (-905, -790)], True, [1, 2]),
        ([(100, 110), (105, 120), (150, 160)], False, []),
        ([(100, 110), (900, 1100)], False, []),
        ([(100, 110), (105, 120), (115, 1100)], False, []),
        ([(100, 110), (900, 910), (905, 920)], False, []),
        ([(0, 0), (0.05, 0.06), (4000, 5000)], False, []),
        ([(-110, -100), (-112, -104), (-500, -490)], True, []),
    ],
    ids=["above", "below", "differences", "near", "two", "overlapping", "the best", "noise", "zero stays"],
)
def test_only_what_would_flatten_the_others_is_far_off(spans, zero, far):
    found = cut([Item(span, f"value {row}", row) for row, span in enumerate(spans)], zero=zero)
    assert found.far == far
    assert [(mark["y"], f"value {mark['y']}" in mark["text"]) for mark in found.marks] == [(row, True) for row in far]
    low, high = found.axis.get("range", (-1e9, 1e9))
    assert [low < least and most < high for least, most in spans] == [row not in far for row in range(len(spans))]
