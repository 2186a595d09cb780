"""Split an expression into words, and say where it goes wrong."""

import re
from typing import NamedTuple, NoReturn

from ..errors import InputError

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>0[xX][0-9a-fA-F]{1,16}|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?:[fF](?!\w))?)(?![\w.])
      | (?P<name>@?[^\W\d]\w*@?(?:(?:::|\.|->)@?[^\W\d]\w*@?)*\$?|`[^`]+`)
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<symbol>&&|\|\||\*\*|[<>=!]=|<<|>>|->|\S)
    )""",
    re.VERBOSE,
)
_SPELLINGS = {"and": "&&", "or": "||", "not": "not", "**": "^", "−": "-", "->": "."}
_HINTS = {
    "=": "Write == to compare",
    ",": "Write numbers with a decimal point, not a comma",
    **dict.fromkeys("\"'", "Close the quotes"),
}


class Token(NamedTuple):
    kind: str  # "number", "name", "text", "symbol" or "end"
    text: str
    position: int


def shortened(text: str) -> str:
    """Cut a text down to 120 characters, for a message."""
    return text if len(text) <= 120 else text[:117] + "..."


class Tokens:
    """The tokens of an expression that are still to be read, with `and` turned into `&&`, `**` into `^` and so on."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._stack = [Token("end", "", len(text))]
        for match in reversed(list(_TOKEN.finditer(text))):
            kind = str(match.lastgroup)
            word = match[kind]
            spelt = word.replace("->", ".") if kind == "name" and word[0] != "`" else word
            kind = "symbol" if word in _SPELLINGS else kind
            self._stack.append(Token(kind, _SPELLINGS.get(word, spelt), match.end() - len(word)))

    def peek(self, ahead: int = 0) -> Token:
        """Return a coming token without taking it; past the last one, that is the "end" token."""
        return self._stack[max(len(self._stack) - 1 - ahead, 0)]

    def pop(self) -> Token:
        return self._stack.pop()

    def take(self, symbol: str) -> bool:
        """Take the next token if it is this symbol, and tell whether it was."""
        found = self.peek().text == symbol
        if found:
            self.pop()
        return found

    def expect(self, symbol: str) -> None:
        """Take this symbol or fail; "" is the end of the text."""
        if not self.take(symbol):
            self.unexpected(f"'{symbol}'" if symbol else "an operator")

    def unexpected(self, wanted: str) -> NoReturn:
        """Fail because the next token is not what is ``wanted``, with a hint for common slips."""
        found = self.peek().text
        problem = f"found '{found}'" if found else "it ends"
        self.fail(f"{problem} where {wanted} should be. {_HINTS.get(found, 'Check the syntax')}.")

    def fail(self, problem: str, token: Token | None = None) -> NoReturn:
        """Raise an InputError that points at ``token``, by default the next one."""
        position = (token or self.peek()).position + 1
        raise InputError(f"Cannot read '{shortened(self.text)}' at character {position}: {problem}")
