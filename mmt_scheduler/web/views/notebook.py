"""The pages' figures as plotly objects. `source` is a scheduler or a run's directory."""

from typing import TYPE_CHECKING

from mmt_scheduler.analysis.sources import Source
from mmt_scheduler.checks import check_choice, require
from mmt_scheduler.web.views import figures
from mmt_scheduler.web.views.sources import opened
from mmt_scheduler.web.views.style import Clock, Figure, axis
from mmt_scheduler.web.views.trade_offs import trade_off_figure

if TYPE_CHECKING:
    from plotly import graph_objects


def best_so_far(source: Source, tenant: str) -> "graph_objects.Figure":
    """A tenant's best result over the pool's time."""
    with opened(source) as cache:
        own = cache.tenant(tenant)
        figure = _drawn(figures.best_so_far(own, Clock.over(cache.span())))
        return figure.update_layout(height=300, yaxis=axis(own.study.tenant.first_metric, nticks=8))


def worker_share(source: Source) -> "graph_objects.Figure":
    """The tenants' shares of all worker time."""
    with opened(source) as cache:
        return _drawn(figures.worker_share(cache))


def worker_timeline(source: Source) -> "graph_objects.Figure":
    """The latest runs on each worker, coloured by tenant."""
    with opened(source) as cache:
        return _drawn(figures.worker_timeline(cache, Clock.over(cache.span())))


def learning_curves(source: Source, tenant: str) -> "graph_objects.Figure":
    """The curves of a tenant's best and latest trials, with its rungs."""
    with opened(source) as cache:
        return _drawn(figures.learning_curves(cache, cache.tenant(tenant)))


def parallel_coordinates(source: Source, tenant: str) -> "graph_objects.Figure":
    """Each of a tenant's trials as a line through its result and its hyperparameters."""
    with opened(source) as cache:
        return _drawn(figures.parallel_coordinates(cache.tenant(tenant)))


def pareto_front(source: Source, tenant: str, against: str | None = None) -> "graph_objects.Figure":
    """A tenant's first metric against another, or against a value that it limits: by default the next that it names."""
    with opened(source) as cache:
        own = cache.tenant(tenant)
        names = own.study.tenant.goals.names
        require(len(names) > 1, "tenant", tenant, "it must have several metrics, or a limit on another value")
        check_choice("against", against or names[1], names[1:])
        return _drawn(trade_off_figure(cache, own, 0, names.index(against or names[1])))


def _drawn(figure: Figure) -> "graph_objects.Figure":
    from plotly import graph_objects  # the pages do without this slow import

    return graph_objects.Figure(figure).update_layout(template="none")
