"""Rewrites a formula, as users of R and patsy type it, into one that formulaic reads as it was meant.

Each column gets a stand-in name, so that no column can be taken for a keyword, a function or the intercept.
"""

import ast
import re
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass

from qtekit.base.errors import InputError
from qtekit.data.frames import Table

STAND_IN = re.compile(r"_column(\d+)_")
_TOKEN = re.compile(
    r"""Q\(\s*(?P<quote>["'])(?P<quoted>.*?)(?P=quote)\s*\)|`(?P<ticked>[^`]*)`|"[^"]*"|'[^']*'"""
    r"""|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?P<name>[^\W\d][\w.]*)|\*\*|[=!<>]=|&&?|\|\|?|\S"""
)
# These only number the rows.
_UNNAMED = re.compile(r"\(row names\)|\(column \d+\)|Unnamed: \d+|__index_level_\d+__|__null_dask_index__")
_OF_R = {"factor": "C", "as.factor": "C"}
_LOGIC = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "TRUE": "True", "FALSE": "False"}
_LOGIC |= {"T": "True", "F": "False"}


@dataclass(frozen=True, repr=False)
class Formula:
    """A formula in both spellings.

    Attributes:
        written: What the user typed.
        parts: The new spelling, as operators and factors. A call with all that it holds is one factor.
        columns: The column behind each stand-in, by its number.
        calls: For each call that was rewritten, how it is shown.
    """

    written: str
    parts: tuple[str, ...]
    columns: tuple[Hashable, ...]
    calls: Mapping[str, str]

    def __repr__(self) -> str:
        return repr(self.written)

    def shown(self, text: str) -> str:
        """The name of a term, or a message, with the user's names in it. Inside a call, odd ones get backticks."""
        for rewritten, original in self.calls.items():
            text = text.replace(rewritten, original)

        def name(found: re.Match[str]) -> str:
            column, before = str(self.columns[int(found[1])]), text[: found.start()]
            return f"`{column}`" if before.count("(") > before.count(")") and not column.isidentifier() else column

        return STAND_IN.sub(name, text)


def respell(written: str, table: Table, argument: str, taken: Collection[Hashable] | None) -> Formula:
    columns: dict[Hashable, int] = {}
    tokens = list(_with_stand_ins(written.strip().removeprefix("~"), table, columns))
    parts, calls = list[str](), dict[str, str]()
    for factor in _factors(tokens):
        if factor == ["."]:
            if taken is None:
                raise InputError(f"{argument}: it is unclear which columns '.' stands for here. Name them.")
            rest = [_stand_in(name, columns) for name in table.other_than(taken) if not _UNNAMED.fullmatch(str(name))]
            parts += ["(", *[part for name in rest for part in ("+", name)][1:], ")"] if rest else ["1"]
        elif len(factor) > 1:
            original, rewritten = _call(factor, written, argument)
            parts.append(rewritten)
            if rewritten != original:
                calls[rewritten] = original
        else:
            parts += factor
    return Formula(written, tuple(parts), tuple(columns), calls)


def _stand_in(name: Hashable, columns: dict[Hashable, int]) -> str:
    return f"_column{columns.setdefault(name, len(columns))}_"


def _with_stand_ins(text: str, table: Table, columns: dict[Hashable, int]) -> Iterator[str]:
    """The tokens. A bare name is a column if the data has it, unless it is called or names an argument."""
    found = list(_TOKEN.finditer(text))
    for token, following in zip(found, [*(each[0] for each in found[1:]), ""], strict=False):
        name, quoted = token["name"], token["ticked"] if token["quoted"] is None else token["quoted"]
        head, dot, method = (name or "").partition(".")
        if quoted is not None:
            yield _stand_in(quoted, columns)
        elif name is None or following == "=" or text[token.start() - 1 : token.start()] == ".":
            yield token[0]
        elif name == "as.numeric":
            raise InputError("Formulas have no as.numeric. Name a column of numbers alone, or convert it in the data.")
        elif name in table and following != "(":
            yield _stand_in(name, columns)
        elif dot and head in table and head not in ("np", "contr", "as"):
            yield f"{_stand_in(head, columns)}.{method}"
        else:
            yield _OF_R.get(name, name) if following == "(" else name


def _factors(tokens: list[str]) -> Iterator[list[str]]:
    """Each token alone, but a call or a pair of braces with all that it holds."""
    held: list[str] = []
    depth = 0
    for token, following in zip(tokens, [*tokens[1:], ""], strict=False):
        held.append(token)
        depth += (token in "([{" and (len(held) > 1 or token == "{")) - (token in ")]}" and depth > 0)
        is_called = following in ("(", "[", ".") and re.match(r"[^\W\d]" if len(held) == 1 else r"[\w)\].]", token)
        if not depth and not is_called and not (len(held) > 1 and token == "."):
            yield held
            held = []
    if held:
        yield held


def _call(tokens: list[str], written: str, argument: str) -> tuple[str, str]:
    """A call as it is shown, and as it is run. In R, ^ is a power, and & and | bind less tightly than comparisons."""
    tokens = ["I", "(", *tokens[1:-1], ")"] if tokens[0] == "{" and tokens[-1] == "}" else tokens
    is_either = [
        token == "^" and {before, after} == {")", "("} and {"<", ">", "=="} & set(tokens)
        for before, token, after in zip(["", *tokens], tokens, [*tokens[1:], ""], strict=False)
    ]
    python = [
        "**" if token == "^" and not either else _LOGIC.get(token, token)
        for token, either in zip(tokens, is_either, strict=True)
    ]
    try:
        tree = ast.parse(" ".join(python), mode="eval")
    except (SyntaxError, RecursionError) as error:
        raise unreadable(written, argument) from error
    original = ast.unparse(tree)
    return original, ast.unparse(_Elementwise().visit(tree))


def unreadable(written: str, argument: str) -> InputError:
    return InputError(
        f"{argument}: {written!r} is neither a column nor a formula such as 'age + I(age**2) + C(region)'. "
        "Pass a list of column names, put odd names between backticks, and put arithmetic inside I()."
    )


class _Elementwise(ast.NodeTransformer):
    """Logic goes row by row, and in arithmetic a truth counts as 1. NumPy would make True + True just True."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return _called("_all" if isinstance(node.op, ast.And) else "_any", *map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        if isinstance(node.op, ast.Not | ast.Invert):
            return _called("_none", self.visit(node.operand))
        return ast.UnaryOp(node.op, self._number(node.operand))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        steps = [ast.Compare(left, [op], [right]) for left, op, right in zip(sides, node.ops, sides[1:], strict=False)]
        return steps[0] if len(steps) == 1 else _called("_all", *steps)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if isinstance(node.op, ast.BitXor):
            return ast.BinOp(self.visit(node.left), node.op, self.visit(node.right))
        return ast.BinOp(self._number(node.left), node.op, self._number(node.right))

    def _number(self, node: ast.expr) -> ast.expr:
        is_truth = isinstance(node, ast.Compare | ast.BoolOp) or isinstance(
            getattr(node, "op", None), ast.Not | ast.Invert
        )
        return ast.BinOp(ast.Constant(1.0), ast.Mult(), self.visit(node)) if is_truth else self.visit(node)


def _called(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name), list(arguments), [])
