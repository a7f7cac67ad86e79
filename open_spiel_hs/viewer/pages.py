"""What the server needs of each kind of page."""

import abc
from collections.abc import Callable
from typing import Any

Answer = Callable[[str], Any]


class Page(abc.ABC):
    """Whatever takes long is computed as it is made."""

    @abc.abstractmethod
    def about(self) -> dict[str, Any]:
        """What holds for the whole policy. Its `kind` tells the script how to draw it."""

    @abc.abstractmethod
    def answers(self) -> dict[str, Answer]:
        """What each address answers to its query."""
