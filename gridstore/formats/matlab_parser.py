"""MATLAB code without comments to the statements of `matlab_tree.py`, by recursive descent."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from gridstore.errors import InputError
from gridstore.formats import matlab_tree as tree
from gridstore.formats.matlab_text import STRING, has_decimal_commas, line_at, plain_numbers, unquote
from gridstore.formats.matlab_tree import CodeError, Expression, Statement

_BLANK = re.compile(r"[^\S\n]*")
_NAME = re.compile(r"[A-Za-z]\w*")
_PATH = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*")
# In "1./x" the point belongs to the operator. MATLAB also takes Fortran's 1d-3.
_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/^'])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?")
_STRING = re.compile(STRING)
_CELLS = re.compile(rf"\{{((?:{STRING}|[^{{}}'\"=])*+)\}}")
_PLAIN_MATRIX = re.compile(r"""([^\[\]()'"]*+)\]""")
_PLAIN_ROW = re.compile(r"""[^;\n\[\]()'"]*+(?=[;\n\]])""")
_BETWEEN_ROWS = re.compile(r"[\s;]*")
_UNCLOSED = re.compile(r"\[[^\]=]*+(?:=(?!=)(?<![<>~!]=)|\Z)|\{[^}=]*+(?:=|\Z)")
_WHOLE_DIMENSION = re.compile(r":(?=\s*[,)])")

_RANGE = re.compile(":")
_SUM = re.compile("[-+]")
# From the loosest to the tightest. Signs come next, and then powers.
_BINARY_OPERATORS = (
    re.compile(r"\|\|"),
    re.compile("&&"),
    re.compile(r"\|(?!\|)"),
    re.compile("&(?!&)"),
    re.compile("[=~!<>]=|[<>]"),
    _RANGE,
    _SUM,
    re.compile(r"\.?[*/]"),
)
_SIGN = re.compile("[-+~!]")
_POWER = re.compile(r"\.?\^")
_TRANSPOSE = re.compile(r"\.?'")
_SIGNED_ITEM = re.compile(r"[^\S\n]+[-+]\S")

_HEADER = re.compile(r"\s*function\b(?:(?P<outputs>[^\n;=]*)=)?[^\n;]*")
_BETWEEN_STATEMENTS = re.compile(r"[\s;,]*")
_STATEMENT_END = re.compile(r"[;,\n]")
_EQUALS = re.compile("=(?!=)")
_TARGETS = re.compile(r"\[([\w\s,~]*+)\]\s*=(?!=)")
_KEYWORD = re.compile(r"(?:if|for|return|while|switch|try|function|global|break|continue)\b")
_BLOCK_END = re.compile(r"(?:end|endif|endfor|elseif|else)\b")
_NO_EFFECT = re.compile(r"(?:end|endfunction|clc|(?:close|format)(?: +\w+)*) *(?=[;,\n])")
_CLEAR = re.compile(r"clear(?:vars)?((?: +\w+)*) *(?=[;,\n])")


class Parser:
    """Reads one file. `outputs` has the names that its function returns, and none if it is a script."""

    def __init__(self, code: str) -> None:
        self._code = code
        header = _HEADER.match(code)
        self.outputs: list[str] = _NAME.findall(header["outputs"] or "") if header else []
        self.position = header.end() if header else 0
        self._in_brackets = False  # where a space can part two items
        self._target = "a matrix"

    def statements(self) -> Iterator[Statement]:
        """One at a time, since what follows a `return` need not be readable."""
        while self._take(_BETWEEN_STATEMENTS) and self.position < len(self._code):
            if not self._take(_NO_EFFECT):
                yield self._statement()

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Move past blanks and the pattern, if it comes next."""
        found = pattern.match(self._code, self._after_blanks())
        if found:
            self.position = found.end()
        return found

    def _take_symbol(self, symbol: str) -> bool:
        start = self._after_blanks()
        found = self._code.startswith(symbol, start)
        if found:
            self.position = start + len(symbol)
        return found

    def _after_blanks(self) -> int:
        blanks = _BLANK.match(self._code, self.position)
        return blanks.end() if blanks else self.position

    def _refuse(self) -> NoReturn:
        position = min(self._after_blanks(), len(self._code) - 1)
        word = self._code[position : position + 20].partition("\n")[0].split()
        raise CodeError(f"{word[0]!r} is not understood there" if word else "it ends too early", position)

    def _statement(self) -> Statement:
        start = self.position
        if clear := self._take(_CLEAR):
            names = clear[1].split()
            return tree.Clear(start, [] if names in (["all"], ["variables"]) else names)
        keyword = self._take(_KEYWORD)
        if keyword is None:
            assignment = self._assignment(start)
            if not self._take(_STATEMENT_END):
                self._refuse()
            return assignment
        if keyword[0] == "if":
            return self._if(start)
        if keyword[0] == "for":
            return self._for(start)
        if keyword[0] == "return":
            return tree.Return(start)
        raise CodeError(f"{keyword[0]!r} is not supported", start)

    def _assignment(self, start: int) -> tree.Assignment:
        if several := self._take(_TARGETS):
            targets = [tree.Reference((name,)) for name in several[1].replace(",", " ").split()]
            return tree.Assignment(start, targets, self._expression())
        # No statement starts with a number, so that "baseMVA = 50,5" is not taken for two.
        target = self._reference()
        if not self._take(_EQUALS):
            return tree.Assignment(start, [], target)
        self._target = target.name
        if _UNCLOSED.match(self._code, self._after_blanks()):
            raise self._unclosed(self._target, start)
        return tree.Assignment(start, [target], self._expression())

    def _unclosed(self, subject: str, start: int) -> InputError:
        return InputError(f"{subject} on line {line_at(self._code, start)} is never closed. Is the file cut short?")

    def _if(self, start: int) -> tree.If:
        condition = self._expression()
        then, closer = self._block("the if", start, ("end", "endif", "else", "elseif"))
        otherwise: list[Statement] = []
        if closer == "elseif":
            otherwise = [self._if(self.position)]
        elif closer == "else":
            otherwise, _ = self._block("the if", start, ("end", "endif"))
        return tree.If(start, condition, then, otherwise)

    def _for(self, start: int) -> tree.For:
        variable = self._take(_NAME)
        if not variable or not self._take(_EQUALS):
            self._refuse()
        values = self._expression()
        body, _ = self._block("the loop", start, ("end", "endfor"))
        return tree.For(start, variable[0], values, body)

    def _block(self, subject: str, start: int, closers: tuple[str, ...]) -> tuple[list[Statement], str]:
        """The statements up to one of the closers, and which one it is."""
        body: list[Statement] = []
        while self._take(_BETWEEN_STATEMENTS) and self.position < len(self._code):
            closer = self._take(_BLOCK_END)
            if closer is None:
                body.append(self._statement())
            elif closer[0] in closers:
                return body, closer[0]
            else:
                raise CodeError(f"{closer[0]!r} does not belong there", closer.start())
        raise self._unclosed(subject, start)

    def _expression(self, level: int = 0) -> Expression:
        if level == len(_BINARY_OPERATORS):
            return self._signed()
        operators = _BINARY_OPERATORS[level]
        left = self._expression(level + 1)
        while not (operators is _SUM and self._signed_item_follows()) and (operator := self._take(operators)):
            operands = [left, self._expression(level + 1)]
            if operators is _RANGE and self._take(_RANGE):
                operands.append(self._expression(level + 1))
            left = tree.Operation(operator[0].replace("!", "~"), operands)
        return left

    def _signed_item_follows(self) -> bool:
        """[1 -2] has two items, but [1 - 2] and [1-2] have one."""
        return self._in_brackets and bool(_SIGNED_ITEM.match(self._code, self.position))

    def _signed(self, is_exponent: bool = False) -> Expression:
        """-2^2 is -4, and 2^-1^2 is (2^-1)^2."""
        if sign := self._take(_SIGN):
            return tree.Operation(sign[0].replace("!", "~"), [self._signed(is_exponent)])
        value = self._operand()
        while not is_exponent:
            if power := self._take(_POWER):
                value = tree.Operation(power[0], [value, self._signed(is_exponent=True)])
            elif _TRANSPOSE.match(self._code, self.position) and self._take(_TRANSPOSE):
                value = tree.Operation("'", [value])
            else:
                break
        return value

    def _operand(self) -> Expression:
        if number := self._take(_NUMBER):
            return tree.Literal(np.array([[float(number[0].lower().replace("d", "e"))]]))
        if string := self._take(_STRING):
            return tree.Literal(unquote(string[0]))
        if cells := self._take(_CELLS):
            return tree.Literal([unquote(cell) for cell in _STRING.findall(cells[1])])
        if self._take_symbol("["):
            return self._matrix()
        if self._take_symbol("("):
            inside = self._arguments()
            if len(inside) != 1:
                raise CodeError("parentheses must hold one value", self.position)
            return inside[0]
        return self._reference()

    def _reference(self) -> tree.Reference:
        name = self._take(_PATH)
        if not name:
            self._refuse()
        path = tuple(name[0].split("."))
        starts_next_item = self._in_brackets and self._after_blanks() > self.position
        if not starts_next_item and self._take_symbol("("):
            return tree.Reference(path, self._arguments())
        return tree.Reference(path)

    def _arguments(self) -> list[Expression]:
        """Up to the closing parenthesis."""
        in_brackets, self._in_brackets = self._in_brackets, False
        arguments: list[Expression] = []
        while not self._take_symbol(")"):
            if arguments and not self._take_symbol(","):
                self._refuse()
            arguments.append(tree.Operation(":", []) if self._take(_WHOLE_DIMENSION) else self._expression())
        self._in_brackets = in_brackets
        return arguments

    def _matrix(self) -> tree.Matrix:
        """Up to the closing bracket."""
        start = self.position
        # Nearly all of a case is matrices of plain numbers, which NumPy reads many times as fast.
        plain = _PLAIN_MATRIX.match(self._code, start)
        if plain and (numbers := plain_numbers(plain[1])) is not None:
            self.position = plain.end()
            return tree.Matrix(self._target, [tree.Row(start, [tree.Literal(numbers)])])
        in_brackets, self._in_brackets = self._in_brackets, True
        rows: list[tree.Row] = []
        while self._take(_BETWEEN_ROWS) and not self._take_symbol("]"):
            if self.position == len(self._code):
                raise self._unclosed(self._target, start)
            rows.append(self._row(len(rows) + 1))
        self._in_brackets = in_brackets
        return tree.Matrix(self._target, rows)

    def _row(self, number: int) -> tree.Row:
        start = self.position
        plain = _PLAIN_ROW.match(self._code, start)
        if plain and has_decimal_commas(plain[0]):
            where = f"row {number} of {self._target} (line {line_at(self._code, start)})"
            raise InputError(f"{where} seems to have decimal commas. Write them as points.")
        if plain and (numbers := plain_numbers(plain[0])) is not None:
            self.position = plain.end()
            return tree.Row(start, [tree.Literal(numbers)])
        items: list[Expression] = []
        while not self._row_ends():
            items.append(self._expression())
            is_parted = self._after_blanks() > self.position
            if not (self._take_symbol(",") or is_parted or self._row_ends()):
                self._refuse()
        return tree.Row(start, items)

    def _row_ends(self) -> bool:
        return self._code.startswith((";", "\n", "]"), self._after_blanks())
