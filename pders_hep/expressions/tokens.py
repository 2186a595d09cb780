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
    return text if len(text) <= 120 else text[:117] + "..."


class Tokens:
    def __init__(self, text: str) -> None:
        self.text, self._stack = text, [Token("end", "", len(text))]
        for match in reversed(list(_TOKEN.finditer(text))):
            kind = str(match.lastgroup)
            word = match[kind]
            spelt = word.replace("->", ".") if kind == "name" and word[0] != "`" else word
            kind = "symbol" if word in _SPELLINGS else kind
            self._stack.append(Token(kind, _SPELLINGS.get(word, spelt), match.end() - len(word)))

    def peek(self, ahead: int = 0) -> Token:
        return self._stack[max(len(self._stack) - 1 - ahead, 0)]

    def pop(self) -> Token:
        return self._stack.pop()

    def take(self, symbol: str) -> bool:
        found = self.peek().text == symbol
        if found:
            self.pop()
        return found

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            self.unexpected(f"'{symbol}'" if symbol else "an operator")

    def unexpected(self, wanted: str) -> NoReturn:
        found = self.peek().text
        problem = f"found '{found}'" if found else "it ends"
        self.fail(f"{problem} where {wanted} should be. {_HINTS.get(found, 'Check the syntax')}.")

    def fail(self, problem: str, token: Token | None = None) -> NoReturn:
        position = (token or self.peek()).position + 1
        raise InputError(f"Cannot read '{shortened(self.text)}' at character {position}: {problem}")
