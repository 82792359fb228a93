"""Translates the supervisor's logic, a small subset of Python, into C99.

The subset: annotated functions and locals, assignment, `if`, `for` over `range`, and `return`.
Anything else is an error, so that the two languages cannot drift apart unnoticed.
"""

import ast
from collections.abc import Collection, Iterator
from itertools import takewhile

# Each operator with its precedence, which is the same in both languages for these.
_OPERATORS: dict[type[ast.AST], tuple[str, int]] = {
    ast.Or: ("||", 1),
    ast.And: ("&&", 1),  # ranked with ||, so that mixing the two is parenthesised
    ast.BitOr: ("|", 2),
    ast.BitAnd: ("&", 2),
    ast.Eq: ("==", 3),
    ast.NotEq: ("!=", 3),
    ast.Lt: ("<", 3),
    ast.LtE: ("<=", 3),
    ast.Gt: (">", 3),
    ast.GtE: (">=", 3),
    ast.Add: ("+", 4),
    ast.Sub: ("-", 4),
    ast.Mult: ("*", 5),
    ast.Div: ("/", 5),
    ast.USub: ("-", 6),
    ast.Invert: ("~", 6),
    ast.Not: ("!", 6),
}
_ATOM = 7
_INDENT = "    "


class Translator:
    def __init__(self, source: str, prefix: str, float_suffix: str, public: Collection[str]):
        self._lines = source.splitlines()
        self._functions = [n for n in ast.parse(source).body if isinstance(n, ast.FunctionDef)]
        self._prefix, self._float_suffix, self._public = prefix, float_suffix, public

    def text(self) -> str:
        return "\n\n".join("\n".join(self._function(node)) for node in self._functions)

    def _function(self, node: ast.FunctionDef) -> Iterator[str]:
        docstring = ast.get_docstring(node)
        if docstring:
            yield from _comment(docstring.replace("`", "'").splitlines())
        arguments = ", ".join(self._type(a.annotation) + a.arg for a in node.args.args)
        linkage = "" if node.name in self._public else "static "
        yield f"{linkage}{self._type(node.returns)}{self._callee(node.name)}({arguments})"
        yield "{"
        yield from self._block(node.body[1:] if docstring else node.body)
        yield "}"

    def _type(self, annotation: ast.expr | None) -> str:
        assert annotation is not None
        return {
            "None": "void ",
            "bool": "int ",
            "int": "int ",
            "real": f"{self._prefix}_real ",
            "State": f"{self._prefix}_supervisor *",
            "ConstState": f"const {self._prefix}_supervisor *",
        }[ast.unparse(annotation)]

    def _callee(self, name: str) -> str:
        return f"{self._prefix}_guard" if name == "guard" else f"{self._prefix}_supervisor_{name}"

    def _block(self, statements: list[ast.stmt]) -> Iterator[str]:
        for statement in statements:
            above = [line.strip() for line in reversed(self._lines[: statement.lineno - 1])]
            remarks = list(takewhile(lambda line: line.startswith("#"), above))
            if not above[len(remarks)]:
                yield ""
            if remarks:
                yield from (_INDENT + line for line in _comment([r[2:] for r in remarks[::-1]]))
            yield from (line and _INDENT + line for line in self._statement(statement))

    def _statement(self, node: ast.stmt) -> Iterator[str]:
        show = self._expression
        match node:
            case ast.AnnAssign(target, annotation, ast.expr() as value):
                yield f"{self._type(annotation)}{show(target)} = {show(value)};"
            case ast.Assign([target], value):
                yield f"{show(target)} = {show(value)};"
            case ast.AugAssign(target, operator, value):
                yield f"{show(target)} {_OPERATORS[type(operator)][0]}= {show(value)};"
            case ast.Expr(ast.Call() as call):
                yield f"{show(call)};"
            case ast.Return(value):
                yield "return;" if value is None else f"return {show(value)};"
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), bounds), body, []):
                start, stop = ("0", *map(show, bounds))[-2:]
                yield f"for (int {name} = {start}; {name} < {stop}; {name}++) {{"
                yield from self._block(body)
                yield "}"
            case ast.If():
                yield from self._branches(node, "if")
            case _:
                raise NotImplementedError(f"logic, line {node.lineno}: {ast.unparse(node)}")

    def _branches(self, node: ast.If, opening: str) -> Iterator[str]:
        yield f"{opening} ({self._expression(node.test)}) {{"
        yield from self._block(node.body)
        match node.orelse:
            case []:
                yield "}"
            case [ast.If() as further]:
                yield from self._branches(further, "} else if")
            case otherwise:
                yield "} else {"
                yield from self._block(otherwise)
                yield "}"

    def _expression(self, node: ast.expr, at_least: int = 0) -> str:
        text, rank = self._ranked(node)
        return text if rank >= at_least else f"({text})"

    def _ranked(self, node: ast.expr) -> tuple[str, int]:
        show = self._expression
        match node:
            case ast.Constant(float() as value):
                return f"{value!r}{self._float_suffix}", _ATOM
            case ast.Constant(int() as value):
                return str(int(value)), _ATOM
            case ast.Name(name):
                return f"{self._prefix}_{name}" if name.isupper() else name, _ATOM
            case ast.Attribute(ast.Name(owner), member):
                return f"{owner}->{member}", _ATOM
            case ast.Subscript(array, index):
                return f"{show(array)}[{show(index)}]", _ATOM
            case ast.Call(ast.Name("real"), [value]):
                return f"({self._prefix}_real){show(value, _ATOM)}", _ATOM - 1
            case ast.Call(ast.Name(name), arguments, []):
                return f"{self._callee(name)}({', '.join(map(show, arguments))})", _ATOM
            case ast.UnaryOp(operator, operand):
                sign, rank = _OPERATORS[type(operator)]
                return sign + show(operand, _ATOM), rank
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
                sign, rank = _OPERATORS[type(operator)]
                return f"{show(left, rank)} {sign} {show(right, rank + 1)}", rank
            case ast.BoolOp(operator, values):
                sign, rank = _OPERATORS[type(operator)]
                return f" {sign} ".join(show(value, rank + 1) for value in values), rank
            case ast.IfExp(test, yes, no):
                return f"{show(test, 1)} ? {show(yes, 1)} : {show(no, 1)}", 0
        raise NotImplementedError(f"logic, line {node.lineno}: {ast.unparse(node)}")


def _comment(lines: list[str]) -> list[str]:
    text = [f"/* {lines[0]}", *(f" * {line}".rstrip() for line in lines[1:])]
    return [*text[:-1], text[-1] + " */"]
