"""From text to steps for a stack machine, so that a long expression needs no recursion."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from ..errors import InputError, suggest
from .functions import CONSTANTS, FUNCTIONS, RANDOM, REDUCTIONS
from .tokens import Token, Tokens, shortened
from .vectors import METHODS

MAX_LENGTH = 100_000
MAX_NESTING = 100

_TRUTH = {"true": True, "True": True, "kTRUE": True, "false": False, "False": False, "kFALSE": False}
_NAMESPACE = re.compile(r"^(TMath|std|TVector2|(ROOT::)?VecOps)::")
_SIZES = ("size", "length", "getentries", "getentriesfast")
_CASTS = {
    **dict.fromkeys(("float", "double", "Float_t", "Double_t"), "(real)"),
    **dict.fromkeys(("int", "long", "short", "Int_t", "Long_t", "Long64_t", "Short_t"), "(int)"),
    **dict.fromkeys(("unsigned", "size_t", "UInt_t", "ULong_t", "ULong64_t", "UShort_t"), "(unsigned)"),
    **dict.fromkeys(("bool", "Bool_t"), "(bool)"),
}
_CONVERSIONS = {"(real)": "double", "(int)": "int", "(bool)": "bool"}
_CHOICE, _NOT, _COMPARISON, _SHIFT, _UNARY, _POWER = 1, 4, 7, 8, 11, 12
_BINDING = {
    "?": _CHOICE,
    "||": 2,
    "&&": 3,
    "|": 5,
    "&": 6,
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), _COMPARISON),
    **dict.fromkeys(("<<", ">>"), _SHIFT),
    **dict.fromkeys("+-", 9),
    **dict.fromkeys("*/%", 10),
    "^": _POWER,
}


class Step(NamedTuple):
    """One instruction of the stack machine. ``kind`` is one of these, with its ``value``:

    constant: a number or text. name, collection: a name; only a collection's lists are needed. operator,
    function, call: its name; a call is to a function that ``offering`` has added.
    "fixed index", "index", size: the level of the lists. random: which of the expression's normal numbers it is.
    """

    kind: str
    value: str | float
    arguments: int = 0  # of a function
    parts: tuple[tuple["Step", ...], ...] = ()  # the arguments that a function works out by itself


class Parsed(NamedTuple):
    steps: tuple[Step, ...]
    warnings: tuple[str, ...]


_OFFERED: ContextVar[dict[str, int] | None] = ContextVar("offered", default=None)


@contextmanager
def offering(functions: dict[str, int]) -> Iterator[None]:
    """Within the block, expressions may call these too, each with so many arguments."""
    token = _OFFERED.set(functions)
    try:
        yield
    finally:
        _OFFERED.reset(token)


def parse(text: str) -> Parsed:
    """Return the steps of an expression in postfix order, and at most one warning that ROOT reads it otherwise."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"An expression is longer than the limit of {MAX_LENGTH:,} characters. Split it with define.")
    parser = _Parser(Tokens(text.strip()))
    parser.expression(0)
    parser.tokens.expect("")
    return Parsed(tuple(parser.steps), tuple(parser.warnings[:1]))


def _root_groups_otherwise(left: str, operator: str, right: str) -> bool:
    """Tell whether TTree::Draw and C group the operands of ``operator`` differently.

    ``left`` and ``right`` are the operands' outermost operators, where no parentheses hide them.
    """
    if _BINDING[operator] == _SHIFT:
        return bool({left, right} & {"+", "-", "%", "<<", ">>", "!"}) or (operator, left) == (">>", "negate")
    return left == "%" and operator in "*/%"


def _number(text: str) -> float:
    """Read a literal: an int if it is hexadecimal or whole and fits in 64 bits, and else a float."""
    if text.lower().startswith("0x"):
        return int(text, 16)
    return int(text) if text.isdigit() and len(text) <= 20 and int(text) < 2**64 else float(text.rstrip("fF"))


class _Parser:
    """Precedence climbing, with C's order of operators."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens, self.depth = tokens, 0
        self.steps: list[Step] = []
        self.warnings: list[str] = []
        self.draws = 0

    def expression(self, least: int) -> str:
        """Read operators that bind at least that tightly. Returns the outermost, or "" if there is none."""
        tokens = self.tokens
        self.depth += 1
        if self.depth > MAX_NESTING:
            tokens.fail(f"it is nested deeper than the limit of {MAX_NESTING} levels. Split it with define.")
        left = self.operand()
        while (binding := _BINDING.get(tokens.peek().text, -1)) >= least:
            token = tokens.pop()
            if token.text == "?":
                self.expression(0)
                tokens.expect(":")
            if binding == _POWER:
                right = self.exponent()
            elif binding == _CHOICE:  # it groups from the right, and all others from the left
                right = self.expression(binding)
            else:
                right = self.expression(binding + 1)
            self.check_grouping(left, token, right)
            left = token.text
            self.steps.append(Step("operator", token.text))
        self.depth -= 1
        return left

    def check_grouping(self, left: str, token: Token, right: str) -> None:
        """Refuse neighbouring operators that C and Python group differently, and warn where ROOT does."""
        # C and Python disagree on the first two, so either reading would be wrong for someone.
        if _BINDING[token.text] == _COMPARISON == _BINDING.get(left):
            self.tokens.fail("comparisons are chained. Write a < x && x < b, or add parentheses.", token)
        if token.text in "&|" and _COMPARISON in (_BINDING.get(left), _BINDING.get(right)):
            remedy = f"Write {token.text * 2}, or add parentheses."
            self.tokens.fail(f"'{token.text}' stands beside a comparison. {remedy}", token)
        if _root_groups_otherwise(left, token.text, right):
            self.warnings.append(
                f"'{shortened(self.tokens.text)}' is read as in C, but ROOT's TTree::Draw groups the operators around "
                f"'{token.text}' otherwise, and gives another value. Add parentheses."
            )

    def exponent(self) -> str:
        """Read what follows ^, with its signs, and refuse a second power."""
        signs = []
        while self.tokens.peek().text in ("-", "+"):
            signs.append(self.tokens.pop().text)
        self.expression(_POWER + 1)
        self.steps += [Step("operator", "negate")] * signs.count("-")
        if self.tokens.peek().text == "^":
            problem = "powers are chained, which ROOT reads from the left and Python from the right."
            self.tokens.fail(f"{problem} Add parentheses.")
        return ""

    def operand(self) -> str:
        """Read a value with its prefixes and suffixes. Returns "negate" or "!" if that is outermost, else ""."""
        tokens, token = self.tokens, self.tokens.peek()
        if token.text in ("-", "+", "!", "~", "not"):
            self.expression(_NOT if tokens.pop().text == "not" else _UNARY)
            operator = {"-": "negate", "not": "!"}.get(token.text, token.text)
            if operator != "+":
                self.steps.append(Step("operator", operator))
            return operator if operator in ("negate", "!") else ""
        if cast := self.type_between("(", ")"):
            self.expression(_UNARY)
            self.steps.append(Step("operator", cast))
        elif token.kind == "name" and token.text not in _TRUTH:
            self.named(tokens.pop())
        else:
            self.literal()
            self.suffixes(None)
        return ""

    def literal(self) -> None:
        """Read a number, a text, a truth value, or an expression in parentheses."""
        tokens, token = self.tokens, self.tokens.peek()
        if tokens.take("("):
            self.expression(0)
            tokens.expect(")")
        elif token.kind in ("symbol", "end"):
            tokens.unexpected("a value")
        elif tokens.pop().kind == "text":
            self.steps.append(Step("constant", token.text[1:-1]))
        else:
            self.steps.append(Step("constant", _number(token.text) if token.kind == "number" else _TRUTH[token.text]))

    def type_between(self, opening: str, closing: str) -> str | None:
        """Take the likes of `(unsigned int)` and return its cast, unless it is a branch's name in parentheses."""
        tokens, end = self.tokens, 1
        while tokens.peek(end).text in _CASTS:
            end += 1
        if (tokens.peek().text, tokens.peek(end).text) != (opening, closing) or end == 1:
            return None
        following = tokens.peek(end + 1)
        is_signed = following.text in ("-", "+") and tokens.peek(1).text in ("int", "float", "double")
        if following.kind in ("symbol", "end") and following.text not in ("(", "!") and not is_signed:
            return None
        cast = _CASTS[tokens.peek(1).text]
        for _ in range(end + 1):
            tokens.pop()
        return cast

    def named(self, token: Token) -> None:
        """Read what starts with a name: a call, or a branch with its method and suffixes."""
        name = token.text
        if name == "static_cast" and (cast := self.type_between("<", ">")):
            name = _CONVERSIONS.get(cast, name)
        if name[0] != "`" and self.tokens.peek().text == "(" and "." not in name:
            self.call(name, token)
            self.suffixes(None)
            return
        method = ""
        if name[0] != "`" and self.tokens.peek().text == "(":
            name, _, method = name.rpartition(".")
        at = len(self.steps)
        self.steps.append(Step("name", name.strip("`") if name[0] == "`" else name.replace("@", "")))
        if method:
            self.method(method, at, 0)
        self.suffixes(at, counts_whole=name[0] == "@")

    def suffixes(self, name_at: int | None, counts_whole: bool = False) -> None:
        """Read indices, members and methods. ``name_at`` is the step of the name before them, if there is one.

        Members join that name, since Muon[0].pt is Muon.pt[0].
        """
        tokens = self.tokens
        level = 0
        kind = "fixed index"
        while tokens.peek().text in ("[", ".", "@"):
            opening = tokens.pop()
            if opening.text == "[" and tokens.take("]"):  # every element
                level += 1
            elif opening.text == "[":
                is_fixed = self.index()
                if not is_fixed:
                    kind = "index"
                self.steps.append(Step(kind, level))
            elif opening.text == "@" or (counts_whole and tokens.peek().text.lower() in _SIZES):
                tokens.fail("with @, ROOT ignores the index. Write m[i].size() for an inner list's size.", opening)
            else:
                self.member(name_at, level)

    def index(self) -> bool:
        """Read an index and its closing bracket. Returns whether it is a plain number."""
        if self.tokens.peek().text == "-":
            self.tokens.fail("a negative index does not count from the end. Write x[Length$(x) - 1].")
        is_fixed = self.tokens.peek().kind == "number" and self.tokens.peek(1).text == "]"
        self.expression(0)
        self.tokens.expect("]")
        return is_fixed

    def member(self, name_at: int | None, level: int) -> None:
        """Read the members or the method after a dot, and add them to the name at step ``name_at``."""
        if self.tokens.peek().kind != "name":
            self.tokens.unexpected("a field's name")
        token = self.tokens.pop()
        fields, method = token.text.replace("@", ""), ""
        if self.tokens.peek().text == "(":
            fields, _, method = fields.rpartition(".")
        if name_at is None and (fields or method.lower() not in _SIZES):
            self.tokens.fail("only a branch has members and methods. Put them right after its name.", token)
        if fields and name_at is not None:
            self.steps[name_at] = Step("name", f"{self.steps[name_at].value}.{fields}")
        if method:
            self.method(method, name_at, level)

    def method(self, method: str, name_at: int | None, level: int) -> None:
        """Read a method's parentheses. A size becomes a step, and a vector's method joins the name."""
        token = self.tokens.pop()
        if method.lower() not in (*_SIZES, *METHODS):
            self.tokens.fail(f"there is no method '{method}'. {suggest(method, ['size', *METHODS])}", token)
        self.tokens.expect(")")
        if name_at is not None:
            name = self.steps[name_at].value
            self.steps[name_at] = (
                Step("collection", name) if method.lower() in _SIZES else Step("name", f"{name}.{method}()")
            )
        if method.lower() in _SIZES:
            self.steps.append(Step("size", level))

    def call(self, written: str, token: Token) -> None:
        """Read the arguments of a function, a constant or a correction, and check their number."""
        tokens = self.tokens
        name = _NAMESPACE.sub("", written).lower()
        starts: list[int] = []  # each argument's first step
        tokens.expect("(")
        while not tokens.take(")"):
            if starts and not tokens.take(","):
                tokens.unexpected("')'")
            starts.append(len(self.steps))
            self.expression(0)
        if name in CONSTANTS and not starts:
            self.steps.append(Step("constant", CONSTANTS[name]))
            return
        offered = _OFFERED.get() or {}
        if written in offered:
            if len(starts) != offered[written] or not starts:
                tokens.fail(f"{written} takes {offered[written]} argument(s), not {len(starts)}.", token)
            self.steps.append(Step("call", written, len(starts)))
            return
        if name not in FUNCTIONS:
            tokens.fail(f"there is no function '{written}'. {suggest(name, [*offered, *FUNCTIONS, *CONSTANTS])}", token)
        most, optional = FUNCTIONS[name].arguments, FUNCTIONS[name].optional
        if not most - optional <= len(starts) <= most:
            wanted = f"{most - optional} to {most}" if optional else most
            tokens.fail(f"{written} takes {wanted} argument(s), not {len(starts)}.", token)
        parts: tuple[tuple[Step, ...], ...] = ()
        if name in REDUCTIONS or name == "alt$":
            parts = tuple(tuple(self.steps[a:b]) for a, b in zip(starts, [*starts[1:], None], strict=True))
            del self.steps[starts[0] :]
        if name == "length$" and [step.kind for step in parts[0]] == ["name"]:
            parts = ((Step("collection", parts[0][0].value),),)
        if name == RANDOM:
            drawn = Step("random", self.draws)
            self.steps.insert(starts[0] if starts else len(self.steps), drawn)
            self.draws += 1
            starts.append(0)
        self.steps.append(Step("function", name, len(starts), parts))
