"""The page's template, style and script, each with its part of uPlot, which is kept as its makers publish it."""

from importlib.resources import files


def page_sources() -> tuple[str, str, str]:
    """HTML, CSS and JavaScript. The last carries uPlot's licence into every report."""

    def read(*names: str) -> str:
        return "\n".join((files(__package__) / name).read_text("ascii") for name in names)

    script = f"/* uPlot:\n{read('uplot/LICENSE')}*/\n{read('uplot/uPlot.iife.min.js', 'page.js')}"
    return read("page.html"), read("uplot/uPlot.min.css", "page.css"), script
