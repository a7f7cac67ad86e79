"""Creates and saves matplotlib figures, without a display or any global state."""

from typing import Any

from open_spiel_hs.base import checks, paths
from open_spiel_hs.errors import InputError

_FORMATS = ("png", "svg", "pdf")


def check_figure_path(path: paths.PathLike) -> str:
    """Returns the image format, having checked that such a figure could be saved."""
    kind = paths.as_path(path).suffix[1:].lower()
    if kind not in _FORMATS:
        raise InputError(f"Cannot tell the image format of {path}. End it in one of {_FORMATS}.")
    checks.import_extra("matplotlib", "plot")
    paths.check_writable(path)
    return kind


def new_figure(width: float, height: float) -> Any:
    module = checks.import_extra("matplotlib.figure", "plot")
    return module.Figure(figsize=(width, height), layout="constrained")


def save_figure(figure: Any, path: paths.PathLike) -> None:
    kind = check_figure_path(path)
    # Publishers refuse the Type 3 fonts that a PDF would otherwise get.
    settings = checks.import_extra("matplotlib", "plot").rc_context({"pdf.fonttype": 42})
    with settings, paths.write_atomically(path) as file:
        figure.savefig(file, format=kind, dpi=160)
