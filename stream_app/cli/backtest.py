"""`cds-alarm backtest`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_app.cli.inputs import priced_quotes, read_rating_actions, reads_files
from stream_app.cli.options import Config, Curves, Detector, Model
from stream_app.cli.output import cell_text, notes, print_results
from stream_app.errors import CannotRunError

if TYPE_CHECKING:
    from stream_app.backtest.run import Backtest
    from stream_app.backtest.scoring import Score
    from stream_app.files.reader import Reader


@reads_files
def backtest(
    reader: "Reader",
    quotes: Annotated[list[Path], typer.Argument(metavar="QUOTES...", help="Files of quotes.")],
    ratings: Annotated[Path, typer.Argument(metavar="RATINGS", help="A file of the agencies' rating actions.")],
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a page with plots.")] = None,
    detector: Detector = None,
    sensitivity: Annotated[float | None, typer.Option(help="Of the adaptive detector. 1 unless given.")] = None,
    curves: Curves = None,
    model: Model = None,
    config: Config = None,
) -> None:
    """Score the alarms against rating downgrades, beside the paper's rule and naive ones.

    ```
    cds-alarm backtest quotes.csv ratings.csv --report backtest.html
    ```
    """
    from stream_app.backtest.report import render_report
    from stream_app.backtest.run import run_backtest
    from stream_app.files.report import listed
    from stream_app.settings import load_settings

    flags = {"detection.detector": detector, "detection.sensitivity": sensitivity, "pricing.model": model}
    settings = load_settings(config, flags)
    if sensitivity is not None and settings.detection.detector != "adaptive":
        notes.print("--sensitivity applies only to names under the adaptive detector")
    if report and report.suffix.lower() not in (".html", ".htm"):  # `--report quotes.csv` must not cost the quotes.
        raise CannotRunError(f"--report takes the name of an .html file, not {report}")
    if report and not report.parent.is_dir():
        raise CannotRunError(f"cannot write {report}: there is no folder {report.parent}")
    actions = read_rating_actions(reader, ratings)
    pricer, batches = priced_quotes(reader, quotes, curves, settings)
    result = run_backtest(batches, pricer, actions, settings.detection, for_report=report is not None)

    if unrated := result.unrated:
        notes.print(cell_text(f"Not in {ratings}, so taken as never downgraded ({len(unrated):,}): {listed(unrated)}"))
    if result.caution:
        notes.print(result.caution)
    if report:
        page = render_report(result, [path.name for path in (*quotes, ratings, *(curves or ()))])
        try:
            report.write_text(page, "utf-8", errors="replace")
        except OSError as error:
            raise CannotRunError(f"cannot write {report}: {error.strerror}") from None
        notes.print(f"The report is in {report}")
    if sys.stdout.isatty():
        _print_tables(result)
    else:
        print_results(result.results(), ())


def _print_tables(result: "Backtest") -> None:
    """The names first, so that the overall figures stay on the screen."""
    from stream_app.backtest.scoring import MEASURES, score

    def row(subject: str, label: str, found: "Score", intervals: bool) -> dict[str, str]:
        cells = {subject: label, "Cuts": f"{found.downgrades:,}"}
        for key, (_, title, style) in MEASURES.items():
            value, interval = found.estimates[key].texts(style)
            cells[title] = f"{value} ({interval})" if intervals and interval else value
        return cells

    names = [row("Name", name, score([outcome]), False) for name, outcome in result.detector.outcomes.items()]
    rules = [row("Rule (95% intervals)", t.rule, t.overall, True) for t in (result.detector, *result.benchmarks)]
    for table in (names, rules):
        print_results(table, list(table[0]))
