"""Figures as a journal wants them, and as a user sets them up."""

from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import sweep
from sweep._analysis import colours, lettering
from sweep._flags import Regime


@pytest.fixture
def plane(store):
    yield sweep.open_store(store).sel(decay=0.5).load()
    plt.close("all")


def plot(dataset, kind="auto", **options):
    return dataset.sweep.plot(kind, **options)


def key(figure):
    """The colour of each area in the legend."""
    (legend,) = figure.legends
    pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {text.get_text(): patch.get_facecolor()[:3] for text, patch in pairs if hasattr(patch, "get_facecolor")}


def colour_at(figure, x, y):
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())
    column, row = figure.axes[0].transData.transform((x, y))
    return pixels[len(pixels) - int(row), int(column), :3] / 255


def test_it_draws_into_the_users_axes_and_leaves_the_rest_alone(plane):
    figure, ((first, second), (third, spare)) = plt.subplots(2, 2, figsize=(7, 5))
    assert plot(plane, ax=first, title="a") is figure
    plot(plane.isel(supply=3), ax=second)
    plot(plane, var="R0", ax=third, swap=True)
    assert (first.get_title(), first.get_xlabel(), second.get_ylabel()) == (
        "a",
        "food supply (cells/ml/d)",
        "daphnia (1/ml)",
    )
    assert (third.get_xlabel(), third.get_yscale()) == ("background death rate, mu (1/d)", "log")
    np.testing.assert_array_equal(third.collections[0].get_array(), plane.R0.T)
    assert "cycles" in [text.get_text() for text in first.get_legend().get_texts()]
    assert (tuple(figure.get_size_inches()), figure.texts, figure.legends, spare.has_data()) == ((7, 5), [], [], False)
    assert plt.get_fignums() == [figure.number]


def test_size_and_fonts_are_the_options_or_else_the_users_settings(plane):
    style = {"figure.figsize": (4, 5), "savefig.dpi": 50, "font.size": 6, "image.cmap": "magma", "lines.linewidth": 3}
    with plt.rc_context(style):
        figure = plot(plane, var="food", output="a.png", title="", clim=(1e4, 9e4))
        plot(plane, output="b.png", figsize=(3, 4), dpi=80)
    assert (plt.imread("a.png").shape[:2], plt.imread("b.png").shape[:2]) == ((250, 200), (320, 240))
    axes = figure.axes[0]
    assert (axes.collections[0].cmap.name, axes.collections[0].get_clim(), figure.texts) == ("magma", (1e4, 9e4), [])
    assert max(text.get_fontsize() for text in (axes.xaxis.label, *figure.legends[0].get_texts())) == 6
    assert axes.lines[0].get_linewidth() > 2


def test_a_swept_parameter_with_the_name_of_an_option_is_selected_by_a_dict(plane):
    renamed = plane.drop_dims("boundary_point").rename(mu="dpi").assign_attrs(swept="dpi supply decay")
    figure = plot(renamed, sel={"dpi": 0.18}, var="R0")
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), plane.R0[2])


def test_the_command_draws_what_python_does(store, plane, cli):
    Path("lakes.csv").write_text("site,mu,supply\nA,0.1,1e5\n")
    flags = "--var R0 --title Lakes --figsize 4 3 --dpi 50 --swap --clim 0.5 3 --observed lakes.csv --sel decay=0.5"
    assert cli("plot", store, *flags.split(), "-o", "a.png")[0] == 0
    options = {"title": "Lakes", "figsize": (4, 3), "dpi": 50, "swap": True, "clim": (0.5, 3), "observed": "lakes.csv"}
    plot(plane, var="R0", output="b.png", **options)
    np.testing.assert_array_equal(plt.imread("a.png"), plt.imread("b.png"))


def test_vector_files_hold_text_and_shapes(plane):
    before = dict(plt.rcParams)
    plot(plane, output="a.pdf")
    plot(plane).savefig("b.pdf")
    for data in (Path("a.pdf").read_bytes(), Path("b.pdf").read_bytes()):
        assert (b"/Type3" in data, b"/FontFile2" in data, b"/Subtype /Image" in data) == (False, True, False)
    plot(plane, output="a.svg")
    tree = ElementTree.parse("a.svg")
    assert "equilibrium" in [text.text for text in tree.iterfind(".//{*}text")]
    assert not tree.findall(".//{*}image")
    assert dict(plt.rcParams) == before


@pytest.mark.parametrize(("name", "centre"), [("R0", 1), ("eigenvalue_real", 0), ("growth_rate", 0)])
def test_colours_part_where_the_outcome_does(plane, name, centre):
    mesh, values = plot(plane, var=name).axes[0].collections[0], plane[name].values
    red, _, blue, _ = mesh.to_rgba(values[np.isfinite(values)]).T
    shares = mesh.norm(values[np.isfinite(values)])
    assert mesh.norm(centre) == pytest.approx(0.5)
    assert (shares.min() < 0.1, shares.max() > 0.9) == (True, True)
    is_clear = abs(shares - 0.5) > 0.05
    np.testing.assert_array_equal((red > blue)[is_clear], (values[np.isfinite(values)] > centre)[is_clear])


def test_a_period_map_says_why_there_is_none_and_tells_multiples_apart(plane):
    plane = plane.drop_dims("boundary_point")
    cells = [{"mu": row, "supply": column} for row in (1, 2) for column in (1, 2, 3, 4)]
    regimes = ["extinction", "equilibrium", "undecided", *["cycles"] * 5]
    plane["forcing_multiple"] = xr.full_like(plane.period, np.nan)
    for cell, regime, multiple in zip(cells, regimes, [np.nan] * 3 + [1, 2, 3, 40, 2.5], strict=True):
        plane.regime[cell], plane.period[cell], plane.forcing_multiple[cell] = Regime[regime], multiple, multiple
    multiples = ["1 forcing period", "2 periods", "3 periods", "more than 8", "no whole multiple"]
    for figure, names in [(plot(plane, "period"), []), (plot(plane, var="forcing_multiple"), multiples)]:
        shown = key(figure)
        assert len(set(shown.values())) == len(shown)
        for cell, name in zip(cells, regimes[:3] + names, strict=False):
            np.testing.assert_allclose(
                colour_at(figure, plane.supply[cell["supply"]], plane.mu[cell["mu"]]), shown[name], atol=0.01
            )


def test_curves_show_on_black(plane):
    figure = plot(plane.assign(regime=xr.full_like(plane.regime, Regime.failed)), dpi=300)
    (hopf,) = [line for line in figure.axes[0].lines if "Hopf" in line.get_label()][:1]
    figure.canvas.draw()
    column, row = figure.axes[0].transData.transform(hopf.get_xydata()[len(hopf.get_xdata()) // 2]).astype(int)
    assert np.asarray(figure.canvas.buffer_rgba())[-row - 8 : -row + 8, column - 8 : column + 8, 0].max() > 250


@pytest.mark.parametrize("ends", [(1, 1.1), (2, 9), (0.3, 4), (4e4, 3e5), (4e4, 2e6), (1e-9, 1e9)])
@pytest.mark.parametrize("inches", [2.2, 6])
def test_a_log_axis_has_enough_labels_and_none_collide(ends, inches):
    figure, axes = plt.subplots(figsize=(inches, 2))
    axes.set(xscale="log", xlim=ends)
    lettering.number_logarithmically(axes.xaxis)
    figure.canvas.draw()
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    plt.close(figure)
    assert len(boxes) >= 3
    assert not any(one.overlaps(other) for one, other in pairwise(boxes))


def test_mathtext_is_set_and_other_dollars_are_not(plane):
    plane.mu.attrs["long_name"] = r"death rate $\mu_0$"
    figure = plot(plane, title=r"from $5 to $6, $\frac$", output="a.png")
    assert figure.axes[0].get_ylabel() == r"death rate $\mu_0$ (1/d)"
    assert figure.get_suptitle() == r"from \$5 to \$6, \$\frac\$"


def test_observations_lie_over_their_panels(store, plane):
    def observed(axes):
        return [line.get_xydata().tolist() for line in axes.lines if line.get_label() == "observed"]

    Path("lakes.csv").write_text("site,mu (1/d),supply,decay,depth\nA,0.1,1e5,0.41,3\nB,0.2,2e5,0.5,4\nC,NA,1e5,0.5,5")
    first, second = plot(sweep.open_store(store), observed="lakes.csv").axes
    assert (observed(first), observed(second), second.texts[0].get_text()) == ([[[2e5, 0.2]]], [[[1e5, 0.1]]], "A")
    with pytest.warns(UserWarning, match="1 of the points lie outside"):
        assert plot(plane, observed={"mu": [9], "supply": [1e5]}).axes[0].get_ylim() == (0.06, 0.3)
    food, surface, _ = plot(plane.isel(mu=2, supply=3), observed={"time": [1, 2], "food": [3, np.nan]}).axes
    assert (observed(food), observed(surface)) == ([[[1, 3]]], [])


def test_a_list_crossed_with_a_grid_has_a_row_for_each_point(plane):
    listed = plane.drop_dims("boundary_point").assign_coords(point=("mu", range(5)), site=("mu", list("abcde")))
    (axes,) = plot(listed.swap_dims(mu="point")).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == list("abcde")
    np.testing.assert_array_equal(axes.collections[0].get_array() + 1, plane.regime)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"clim": (0, 1)}, "clim: this does not apply"),
        ({"var": "R0", "clim": (2, 1)}, "low end"),
        ({"figsize": (3,)}, "a width and a height"),
        ({"dpi": 1e6}, "dpi: must be"),
        ({"ax": "left"}, "Matplotlib's axes"),
        ({"observed": {"mu": [1]}}, "needs the columns supply and mu"),
        ({"observed": {"mu": ["a"], "supply": [1]}}, "must hold numbers"),
        ({"observed": {"mu": [1, 2], "supply": [1]}}, "one length"),
    ],
)
def test_mistakes(plane, options, cause):
    with pytest.raises(sweep.InputError, match=cause):
        plot(plane, output="a.png", **options)
    assert not list(Path().iterdir())


def test_each_panel_needs_axes(store, plane):
    with pytest.raises(sweep.InputError, match="has 2 panels"):
        plot(sweep.open_store(store), ax=plt.gca())


def test_a_name_without_a_description_stands_once():
    assert lettering.label("flying_prey", xr.DataArray(0)) == "flying_prey"


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_legend_leaves_the_users_axes_free(plane, layout):
    figure, axes = plt.subplots(figsize=(4, 4), layout=layout)
    plot(plane, ax=axes)
    figure.canvas.draw()
    box = axes.get_legend().get_window_extent()
    assert -2 <= box.y0 < box.y1 <= axes.xaxis.label.get_window_extent().y0


def test_a_figure_of_one_column_keeps_its_legend_small_and_its_names_apart(plane):
    figure = plot(plane, figsize=(3.3, 3), observed={"mu": [0.2, 0.201], "supply": [1e5, 1.01e5], "site": ["Ah", "Bo"]})
    one, other = (text.get_window_extent() for text in figure.axes[0].texts)
    assert not one.overlaps(other)
    assert figure.legends[0].get_window_extent().height < 0.22 * figure.bbox.height


def test_the_points_of_a_list_have_their_names(plane):
    labels = {"point": ("mu", range(5)), "region": ("mu", list("NNNNN")), "site": ("mu", list("abcde"))}
    listed = plane.drop_dims("boundary_point").isel(supply=3).assign_coords(labels).swap_dims(mu="point")
    figure = plot(listed)
    assert [text.get_text() for text in figure.axes[0].texts] == list("abcde")
    assert "\nN, supply" in figure.get_suptitle()


def test_a_row_of_outliers_does_not_set_the_colours():
    values = np.array([[-0.1] * 9, [0.01] * 9, [0.02] * 9, [7] * 9])
    assert colours.scale("eigenvalue_real", values, None).norm(0.02) > 0.6


def test_only_a_symbol_follows_its_description():
    rate = xr.DataArray(0, attrs={"long_name": "catch rate"})
    assert [lettering.label(name, rate) for name in ("prey", "a0")] == ["catch rate", "catch rate, a0"]


def test_the_steady_states_reach_their_boundaries(plane):
    for supply in plane.supply.values[[0, -1]]:
        axes = plot(plane, supply=supply, var="daphnia").axes[0]
        for edge in (line for line in axes.lines if line.get_label().endswith(("existence boundary", ") boundary"))):
            branches = (x.get_xydata() for x in axes.lines if "steady" in x.get_label() or "extrap" in x.get_label())
            (height,) = {y for branch in branches for x, y in branch if x == edge.get_xdata()[0] and np.isfinite(y)}
            assert (height == 0) == ("existence" in edge.get_label())


def test_observed_dates_count_from_the_models_first(plane):
    Path("rain.csv").write_text("date,rain\n2024-01-01,0\n2024-01-21,20")
    Path("seen.csv").write_text("Date,x\n4 Jan 2024,3\n8 Jan 2024 12:00,7")
    model = {"time_unit": "d", "duration": 9, "table": {"rain": {"file": "rain.csv"}}}
    run = sweep.simulate(model | {"environment": {"x": {"value": "rain"}}})
    for source in ("seen.csv", {"time": np.array(["2024-01-04", "2024-01-08T12"], "M8[ns]"), "x": [3, 7]}):
        assert plot(run, observed=source).axes[0].lines[-1].get_xdata().tolist() == [3, 7.5]
    with pytest.raises(sweep.InputError, match="time 0 has no date"):
        plot(plane.isel(mu=2, supply=3), observed="seen.csv")
