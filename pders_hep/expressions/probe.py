"""Find out which names an expression reads: itself, through definitions, or inside the user's functions."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import awkward as ak

from ..errors import InputError
from .columns import Column
from .expression import Expression
from .scope import Remarks, Scope, _Place


class Probe(Scope):
    """A scope with the nominal values, which notes the use of some names."""

    def __init__(self, nominal: Scope, names: Iterable[str]) -> None:
        super().__init__(nominal.branches, nominal._vocabulary, nominal)
        self.remarks, self._watched, self._broken = Remarks(), set(filter(nominal.knows, names)), set[str]()
        for name in self._watched:
            place = nominal._place(name)
            self._replaced[place], self._unread[place] = nominal._lookup(name), name

    @property
    def read(self) -> set[str]:
        return self._watched - set(self.unread_replacements)

    def follow(self, expression: Expression) -> None:
        """Read as much of it as this chunk has. It may be written for another sample."""
        if expression.function:
            with suppress(Exception):  # the user's code may fail in any way on these events
                self.column(expression)
        for name in expression.names:
            try:
                self._lookup(name)
            except InputError:
                if isinstance(defined := self._definitions.get(name), Expression) and name not in self._broken:
                    self._broken.add(name)
                    self.follow(defined)

    def _for_functions(self, place: _Place, column: Column) -> Any:
        def noted(buffer: Any) -> Any:
            self._unread.pop(place, None)
            return buffer

        form, length, buffers = ak.to_buffers(column.to_awkward())
        lazy = {key: partial(noted, buffer) for key, buffer in buffers.items() if key.endswith("-data")}
        return ak.from_buffers(form, length, buffers | lazy)

    def _offer(self, place: _Place) -> None:
        """The lazy array tells whether it is used."""
