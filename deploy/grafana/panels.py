"""The kinds of panel that the dashboards use. As on the live page, colour is kept for what is abnormal."""

import re
from typing import Any

from grafana_foundation_sdk.builders import (
    bargauge,
    common,
    dashboard,
    prometheus,
    stat,
    statetimeline,
    timeseries,
)
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as models

SOURCE = kinds.DataSourceRef(type_val="prometheus", uid="${datasource}")
GREY, AMBER, RED = "#8b9197", "#f0a500", "#c81e1e"

Queries = dict[str, str]
"""PromQL by legend. It is written for one tripper: the instance selector is added here."""
Steps = list[tuple[float | None, str]]


def figure(
    title: str, query: str, unit: str = "none", *, steps: Steps | None = None, decimals: int = 0
) -> Any:
    """One number, as it is at the end of the time range."""
    return (
        _panel(stat.Panel(), title, {"": query}, instant=True)
        .span(4)
        .height(4)
        .unit(unit)
        .decimals(decimals)
        .graph_mode(kinds.BigValueGraphMode.NONE)
        .reduce_options(_last())
        .thresholds(_thresholds(steps or [(None, "text")]))
        .mappings([nan_means("unknown")])
    )


def word(title: str, query: str, label: str, colours: dict[str, str] | None = None) -> Any:
    """The value of a label."""
    panel = figure(title, query).targets(_targets({f"{{{{{label}}}}}": query}, instant=True))
    for name, colour in (colours or {}).items():
        panel.override_by_name(name, [_fixed(colour)])
    return panel.text_mode(kinds.BigValueTextMode.NAME)


def chart(title: str, queries: Queries, unit: str = "none", *, span: int = 12) -> Any:
    return (
        _panel(timeseries.Panel(), title, queries)
        .span(span)
        .height(8)
        .unit(unit)
        .axis_soft_min(0)
        .color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.PALETTE_CLASSIC))
        .legend(_legend(shown=True))
        .tooltip(
            common.VizTooltipOptions().mode(kinds.TooltipDisplayMode.MULTI).sort(kinds.SortOrder.DESCENDING)
        )
    )


def grey_with_limits(panel: Any) -> Any:
    """Too many lines for a colour each. The tooltip names the one under the pointer."""
    return (
        panel.color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.FIXED).fixed_color(GREY))
        .legend(_legend(shown=False))
        .tooltip(common.VizTooltipOptions().mode(kinds.TooltipDisplayMode.SINGLE).sort(kinds.SortOrder.NONE))
        .override_by_regexp("/^band_/", [_fixed(AMBER)])
        .override_by_regexp("/^(low_stop|high_trip)$/", [_fixed(RED)])
    )


def bars(title: str, query: str, unit: str, *, span: int = 12) -> Any:
    """A bar for each bin. Only a range query comes back sorted, so `query` pins its time with `@ end()`."""
    return (
        _panel(bargauge.Panel(), title, {"{{bin}}": in_bin_order(query)})
        .span(span)
        .height(8)
        .unit(unit)
        .min(0)
        .decimals(0)
        .orientation(kinds.VizOrientation.VERTICAL)
        .display_mode(kinds.BarGaugeDisplayMode.BASIC)
        .reduce_options(_last())
        .thresholds(_thresholds([(None, GREY)]))
    )


def timeline(title: str, queries: Queries, colour: str) -> Any:
    """A row for each series, filled while it is 1."""
    return (
        _panel(statetimeline.Panel(), title, queries)
        .span(12)
        .height(8)
        .show_value(kinds.VisibilityMode.NEVER)
        .merge_values(True)
        .legend(_legend(shown=False))
        .color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.THRESHOLDS))
        .thresholds(_thresholds([(None, "transparent"), (1, colour)]))
    )


def in_bin_order(query: str) -> str:
    """Prometheus sorts the series of a range query as text, which would put bin 10 before bin 2."""
    return f'label_replace({query}, "bin", "0$1", "bin", "([0-9])")'


def nan_means(text: str) -> models.SpecialValueMap:
    result = models.ValueMappingResult(text=text, color=GREY)
    match = models.SpecialValueMatch.NULL_AND_NAN
    return models.SpecialValueMap(options=models.DashboardSpecialValueMapOptions(match=match, result=result))


def _panel(builder: Any, title: str, queries: Queries, *, instant: bool = False) -> Any:
    return builder.title(title).datasource(SOURCE).targets(_targets(queries, instant=instant))


def _targets(queries: Queries, *, instant: bool) -> list[prometheus.Dataquery]:
    targets = [
        prometheus.Dataquery()
        .ref_id(chr(ord("A") + index))
        .expr(_of_one_tripper(query))
        .legend_format(legend)
        for index, (legend, query) in enumerate(queries.items())
    ]
    return [target.instant() if instant else target.range() for target in targets]


def _of_one_tripper(query: str) -> str:
    def select(metric: re.Match[str]) -> str:
        matchers = filter(None, ['instance="$instance"', metric[2]])
        return f"{metric[1]}{{{', '.join(matchers)}}}"

    return re.sub(r"\b(orepilot_\w+|up\b)(?:\{([^}]*)\})?", select, query)


def _last() -> common.ReduceDataOptions:
    """Not Grafana's usual last non-null value, which would go on showing a level that is no longer known."""
    return common.ReduceDataOptions().calcs(["last"])


def _legend(*, shown: bool) -> common.VizLegendOptions:
    legend = common.VizLegendOptions().display_mode(kinds.LegendDisplayMode.LIST)
    return legend.placement(kinds.LegendPlacement.BOTTOM).show_legend(shown)


def _thresholds(steps: Steps) -> dashboard.ThresholdsConfig:
    config = dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE)
    return config.steps([models.Threshold(value=value, color=colour) for value, colour in steps])


def _fixed(colour: str) -> models.DynamicConfigValue:
    return models.DynamicConfigValue(id_val="color", value={"mode": "fixed", "fixedColor": colour})
