"""An evaluation as one HTML page that needs nothing else."""

from jinja2 import ChoiceLoader, Environment, PackageLoader
from markupsafe import Markup

from controller_app.availability.incidents import examine
from controller_app.availability.risks import learn_groups
from controller_app.planning import figures, wording
from controller_app.planning.evaluation import Backtest, Evaluation
from controller_app.routing.reports import group_json


def render(package: str, **values: object) -> str:
    """That package's report.html, which may extend the page that is here."""
    loader = ChoiceLoader([PackageLoader(package, "."), PackageLoader(__package__, ".")])
    return Environment(loader=loader, autoescape=True).get_template("report.html").render(values)


def render_report(backtest: Backtest, result: Evaluation, log_name: str) -> str:
    topology = backtest.inputs.topology
    groups = learn_groups(examine(backtest.history, topology), topology)
    looks = {link: figures.marked(colour) for link, colour in figures.link_colours(groups).items()}
    return render(
        __package__,
        topology=topology,
        log_name=log_name,
        verdict=wording.verdict_sentence(result),
        method=wording.backtest_sentences(result),
        scores=wording.score_table(result),
        groups=wording.group_table([*map(group_json, groups)]),
        colours=list(figures.group_colours(groups).values()),
        comparison=Markup(figures.draw_comparison(result)),
        map=Markup(figures.draw_map(topology, looks)),
        timeline=Markup(figures.draw_timeline(backtest.history, groups, result)),
        most_rows=figures.MOST_TIMELINE_ROWS,
    )
