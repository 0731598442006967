"""HTML pages that load nothing. A template extends `page.html`, which holds the style."""

import jinja2

from rfq_research.presentation import figures


def page_template(package: str, name: str) -> jinja2.Template:
    """The template `name` in that package's folder. Every value that it is given stays text."""
    folders = [jinja2.PackageLoader(each, ".") for each in (package, __package__)]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(folders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        figure=figures.figure,
        percent=figures.percent,
        with_error=figures.with_error,
        counted=figures.counted,
    )
    return environment.get_template(name)
