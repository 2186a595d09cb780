"""From text to a flat list of steps for a stack machine, so that a long expression needs no recursion."""

import math
import re
from typing import NamedTuple, NoReturn

from ...errors import InputError, suggest
from .operations import FUNCTIONS

MAX_LENGTH = 100_000
MAX_NESTING = 100

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>0[xX][0-9a-fA-F]{1,16}|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?:[fF](?!\w))?)(?![\w.])
      | (?P<name>@?[^\W\d]\w*(?:(?:::|\.)[^\W\d]\w*)*\$?|`[^`]+`)
      | (?P<symbol>&&|\|\||\*\*|[<>=!]=|<<|>>|\S)
    )""",
    re.VERBOSE,
)
_SPELLINGS = {"and": "&&", "or": "||", "**": "^", "−": "-"}
_CONSTANTS = {"true": True, "True": True, "kTRUE": True, "false": False, "False": False, "kFALSE": False}
_NAMESPACE = re.compile(r"^(TMath|std|TVector2)::")
_CHOICE, _NOT, _COMPARISON, _UNARY, _POWER = 1, 4, 7, 11, 12
_BINDING = {
    "?": _CHOICE,
    "||": 2,
    "&&": 3,
    "|": 5,
    "&": 6,
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), _COMPARISON),
    **dict.fromkeys(("<<", ">>"), 8),
    **dict.fromkeys("+-", 9),
    **dict.fromkeys("*/%", 10),
    "^": _POWER,
}
_HINTS = {
    "=": "Write == to compare",
    ",": "Write numbers with a decimal point, not a comma",
    '"': "Text cannot be compared; use a Python function for that",
    "'": "Text cannot be compared; use a Python function for that",
}


class Step(NamedTuple):
    kind: str  # "number", "name", "operator" or "function"
    value: str | float


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def shortened(text: str) -> str:
    return text if len(text) <= 120 else text[:117] + "..."


def parse(text: str) -> tuple[Step, ...]:
    if len(text) > MAX_LENGTH:
        raise InputError(f"An expression is longer than the limit of {MAX_LENGTH:,} characters. Split it with define.")
    parser = _Parser(text.rstrip())
    parser.expression(0)
    parser.expect("")
    return tuple(parser.steps)


class _Parser:
    """Precedence climbing, with C's order of operators."""

    def __init__(self, text: str) -> None:
        self.text, self.depth = text, 0
        self.steps: list[Step] = []
        self.tokens = [_Token("end", "", len(text))]
        for match in reversed(list(_TOKEN.finditer(text))):
            kind = str(match.lastgroup)
            word = match[kind]
            kind = "symbol" if word in (*_SPELLINGS, "not") else kind
            self.tokens.append(_Token(kind, _SPELLINGS.get(word, word), match.end() - len(word)))

    def fail(self, problem: str, token: _Token | None = None) -> NoReturn:
        position = (token or self.tokens[-1]).position + 1
        raise InputError(f"Cannot read '{shortened(self.text)}' at character {position}: {problem}")

    def take(self, symbol: str) -> bool:
        found = self.tokens[-1].text == symbol
        if found:
            self.tokens.pop()
        return found

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            self.unexpected(f"'{symbol}'" if symbol else "an operator")

    def unexpected(self, wanted: str) -> NoReturn:
        found = self.tokens[-1].text
        problem = f"found '{found}'" if found else "it ends"
        self.fail(f"{problem} where {wanted} should be. {_HINTS.get(found, 'Check the syntax')}.")

    def expression(self, least: int) -> bool:
        """Read operators that bind at least that tightly. True if the outermost is a comparison."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"it is nested deeper than the limit of {MAX_NESTING} levels. Split it with define.")
        self.operand()
        compares = False
        while (binding := _BINDING.get(self.tokens[-1].text, -1)) >= least:
            token = self.tokens.pop()
            if token.text == "?":
                self.expression(0)
                self.expect(":")
            right = (
                self.exponent()
                if binding == _POWER
                else self.expression(binding if binding == _CHOICE else binding + 1)
            )
            # C and Python disagree on both of these, so either reading would be wrong for someone.
            if binding == _COMPARISON and compares:
                self.fail("comparisons are chained. Write a < x && x < b, or add parentheses.", token)
            if token.text in "&|" and (compares or right):
                self.fail(
                    f"'{token.text}' stands beside a comparison. Write {token.text * 2}, or add parentheses.", token
                )
            compares = binding == _COMPARISON
            self.steps.append(Step("operator", token.text))
        self.depth -= 1
        return compares

    def exponent(self) -> bool:
        signs = []
        while self.tokens[-1].text in ("-", "+"):
            signs.append(self.tokens.pop().text)
        self.expression(_POWER + 1)
        self.steps += [Step("operator", "negate")] * signs.count("-")
        if self.tokens[-1].text == "^":
            self.fail("powers are chained, which ROOT reads from the left and Python from the right. Add parentheses.")
        return False

    def operand(self) -> None:
        token = self.tokens[-1]
        if token.text in ("-", "+", "!", "~", "not"):
            self.expression(_NOT if self.tokens.pop().text == "not" else _UNARY)
            if token.text != "+":
                self.steps.append(Step("operator", {"-": "negate", "not": "!"}.get(token.text, token.text)))
            return
        name_at = None
        if self.take("("):
            self.expression(0)
            self.expect(")")
        elif token.kind == "number":
            self.steps.append(Step("number", self.number(self.tokens.pop().text)))
        elif token.kind != "name":
            self.unexpected("a value")
        elif self.tokens.pop().text in _CONSTANTS:
            self.steps.append(Step("number", _CONSTANTS[token.text]))
        elif self.take("("):
            self.call(token)
        else:
            name_at = len(self.steps)
            self.steps.append(Step("name", token.text.strip("`")))
        self.indices(name_at)

    @staticmethod
    def number(text: str) -> float:
        if text.lower().startswith("0x"):
            return int(text, 16)
        return int(text) if text.isdigit() and len(text) <= 20 and int(text) < 2**64 else float(text.rstrip("fF"))

    def indices(self, name_at: int | None) -> None:
        while self.take("["):
            if self.tokens[-1].text == "-":
                self.fail("a negative index does not count from the end. Write x[Length$(x) - 1].")
            if not self.take("]"):  # x[] is every element
                self.expression(0)
                self.expect("]")
                self.steps.append(Step("operator", "["))
            if name_at is not None and self.take("."):  # Muon[0].pt is Muon.pt[0]
                if self.tokens[-1].kind != "name":
                    self.unexpected("a field's name")
                self.steps[name_at] = Step("name", f"{self.steps[name_at].value}.{self.tokens.pop().text}")

    def call(self, token: _Token) -> None:
        name, arguments = _NAMESPACE.sub("", token.text).lower(), 0
        while not self.take(")"):
            if arguments and not self.take(","):
                self.unexpected("')'")
            self.expression(0)
            arguments += 1
        if name == "pi" and not arguments:
            self.steps.append(Step("number", math.pi))
        elif name.endswith(".size") and not arguments:
            self.steps += [Step("name", token.text[: -len(".size")].lstrip("@")), Step("function", "length$")]
        elif name not in FUNCTIONS:
            self.fail(f"there is no function '{token.text}'. {suggest(name, FUNCTIONS)}", token)
        elif arguments != FUNCTIONS[name].arguments:
            self.fail(f"{token.text} takes {FUNCTIONS[name].arguments} argument(s), not {arguments}.", token)
        else:
            self.steps.append(Step("function", name))
