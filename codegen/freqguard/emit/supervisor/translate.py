"""Translates the supervisor's logic, a small subset of Python, into C99.

The subset: section headings and `NAME = integer` at the top; annotated functions and locals;
assignment, `if`, `for` over `range`, `break`, `continue` and `return`; `real`, `int`, `abs`, `min`
and `max`.
Anything else is an error, so that the two languages cannot drift apart unnoticed. So `/` is for
reals, and `//` and `%` are for whole numbers, which must not be negative.
"""

import ast
import io
import tokenize
from collections.abc import Collection, Iterator
from itertools import takewhile

# Operators of one rank may be chained. All other nesting gets parentheses, as MISRA C advises.
_OPERATORS: dict[type[ast.AST], tuple[str, str]] = {
    ast.Or: ("||", "or"),
    ast.And: ("&&", "and"),
    ast.BitOr: ("|", "bit or"),
    ast.BitAnd: ("&", "bit and"),
    ast.Eq: ("==", "comparison"),
    ast.NotEq: ("!=", "comparison"),
    ast.Lt: ("<", "comparison"),
    ast.LtE: ("<=", "comparison"),
    ast.Gt: (">", "comparison"),
    ast.GtE: (">=", "comparison"),
    ast.Add: ("+", "sum"),
    ast.Sub: ("-", "sum"),
    ast.Mult: ("*", "product"),
    ast.Div: ("/", "product"),
    ast.FloorDiv: ("/", "product"),
    ast.Mod: ("%", "product"),
    ast.USub: ("-", "unary"),
    ast.Invert: ("~", "unary"),
    ast.Not: ("!", "unary"),
}
_TYPES = {
    "None": "void ",
    "bool": "bool ",
    "int": "int ",
    "long": "long ",
    "real": "real ",
    "State": "Supervisor *",
    "ConstState": "const Supervisor *",
}
# Python's own choices, which decide what a NaN gives.
_BUILT_IN = {
    "abs": ("{0} a", "(a < {1}) ? -a : a"),
    "min": ("{0} a, {0} b", "(b < a) ? b : a"),
    "max": ("{0} a, {0} b", "(b > a) ? b : a"),
}
_INDENT = "    "


class Translator:
    """Only the `public` functions and `guard` take the prefix; the rest are local to the file.

    `reals` names the constants that are not whole numbers, and such members with a leading dot.
    `parts` names the structs within the state. Each is held by a member of that name in lower case.
    """

    def __init__(
        self,
        source: str,
        prefix: str,
        float_suffix: str,
        public: Collection[str],
        reals: Collection[str] = (),
        parts: Collection[str] = (),
    ):
        self._types = _TYPES | {part: f"{part} *" for part in parts}
        self._types |= {f"Const{part}": f"const {part} *" for part in parts}
        self._parts = {part.lower() for part in parts}
        self._reals, self._real_locals = {*reals, "real", "guard"}, set[str]()
        self._built_ins: set[tuple[str, str]] = set()
        self._lines, self._tree = source.splitlines(), ast.parse(source)
        self._functions = {n.name: n for n in self._tree.body if isinstance(n, ast.FunctionDef)}
        self._prefix, self._float_suffix, self._public = prefix, float_suffix, public
        self._trailing = {
            token.start[0]: token.string.lstrip("# ")
            for token in tokenize.generate_tokens(io.StringIO(source).readline)
            if token.type == tokenize.COMMENT and not token.line.lstrip().startswith("#")
        }
        self.names_read = {
            node.id
            for node in ast.walk(self._tree)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load)
        }

    def integers(self) -> Iterator[tuple[str, int, str]]:
        """The name, value and comment of each constant that the logic defines itself."""
        for node in self._tree.body:
            match node:
                case ast.FunctionDef() | ast.Expr(ast.Constant(str())):
                    pass
                case ast.Assign([ast.Name(name)], value) if (whole := _integer(value)) is not None:
                    yield name, whole, self._trailing.get(node.lineno, "")
                case _:
                    raise _unsupported(node)

    def text(self) -> str:
        functions = []
        for node in self._tree.body:
            match node:
                case ast.FunctionDef():
                    text = "\n".join(self._function(node))
                    if "_product" in map(ast.unparse, node.decorator_list):
                        text = f"#ifndef {self._prefix}_SUPERVISOR_KERNELS\n{text}\n#endif"
                    functions.append(text)
                case ast.Expr(ast.Constant(str(heading))):
                    functions.append("\n".join(_comment(["=" * 94, *heading.strip().split("\n")])))
        return "\n\n".join([*(self._built_in(*use) for use in sorted(self._built_ins)), *functions])

    def local(self, name: str) -> str:
        """Keeps clear of the headers' names, as LOWER_MODES must in a case named LOWER."""
        return f"{name}_" if name.startswith(f"{self._prefix}_") else name

    def _built_in(self, kind: str, name: str) -> str:
        zero = f"0.0{self._float_suffix}" if kind == "real" else "0"
        arguments, value = (part.format(kind, zero) for part in _BUILT_IN[name])
        heading = f"static inline {kind} {self.local(f'{kind}_{name}')}({arguments})"
        body = f"{_INDENT}return {value};"
        if (kind, name) == ("real", "abs"):  # one instruction, where the comparison takes four
            fast = f"{_INDENT}return __builtin_fabs{self._float_suffix}(a);"
            body = f"#ifdef __GNUC__\n{fast}\n#else\n{body}\n#endif"
        return f"{heading}\n{{\n{body}\n}}"

    def _function(self, node: ast.FunctionDef) -> Iterator[str]:
        self._real_locals = {
            part.arg if isinstance(part, ast.arg) else ast.unparse(part.target)
            for part in ast.walk(node)
            if isinstance(part, ast.arg | ast.AnnAssign) and "real" in self._type(part.annotation)
        }
        docstring = ast.get_docstring(node)
        if docstring:
            yield from _comment(docstring.splitlines())
        arguments = ", ".join(self._type(a.annotation) + self.local(a.arg) for a in node.args.args)
        linkage = "" if node.name in self._public else "static "
        yield f"{linkage}{self._type(node.returns)}{self._callee(node.name)}({arguments or 'void'})"
        yield "{"
        yield from self._block(node.body[1:] if docstring else node.body)
        yield "}"

    def _callee(self, name: str) -> str:
        if name == "guard":
            return f"{self._prefix}_guard"
        return f"{self._prefix}_supervisor_{name}" if name in self._public else self.local(name)

    def _block(self, statements: list[ast.stmt]) -> Iterator[str]:
        for statement in statements:
            above = [line.strip() for line in reversed(self._lines[: statement.lineno - 1])]
            remarks = list(takewhile(lambda line: line.startswith("#"), above))
            if not above[len(remarks)]:
                yield ""
            if remarks:
                yield from (_INDENT + line for line in _comment([r[2:] for r in remarks[::-1]]))
            lines = list(self._statement(statement))
            if statement.lineno in self._trailing:
                lines[0] += " " + _comment([self._trailing[statement.lineno]])[0]
            yield from (line and _INDENT + line for line in lines)

    def _statement(self, node: ast.stmt) -> Iterator[str]:
        show = self._expression
        match node:
            case ast.AnnAssign(target, annotation, ast.expr() as value):
                yield f"{self._type(annotation)}{show(target)} = {show(value)};"
            case ast.Assign([target], value):
                yield f"{show(target)} = {show(value)};"
            case ast.AugAssign(target, operator, value) if self._agree(operator, target, value):
                yield f"{show(target)} {_OPERATORS[type(operator)][0]}= {show(value)};"
            case ast.Expr(ast.Call(ast.Name(name)) as call) if name in self._functions:
                discarded = self._type(self._functions[name].returns) != _TYPES["None"]
                yield f"{'(void)' * discarded}{show(call)};"
            case ast.Return(value):
                yield "return;" if value is None else f"return {show(value)};"
            case ast.Break() | ast.Continue():
                yield f"{ast.unparse(node)};"
            case ast.For(ast.Name() as counter, ast.Call(ast.Name("range"), bounds), body, []):
                mark = "UNROLLED " if self._is_worth_unrolling(node, bounds) else ""
                yield f"{mark}for ({self._counting(show(counter), bounds)}) {{"
                yield from self._block(body)
                yield "}"
            case ast.If():
                yield from self._branches(node, "if")
            case _:
                raise _unsupported(node)

    def _is_worth_unrolling(self, loop: ast.For, bounds: list[ast.expr]) -> bool:
        """Plain arithmetic, within constant bounds, over a vector or a matrix."""
        inner = [part for statement in loop.body for part in ast.walk(statement)]
        nested = [part for part in inner if isinstance(part, ast.For)]
        return (
            all(ast.unparse(bound).isupper() or _integer(bound) is not None for bound in bounds)
            and not any(map(self._is_function, inner))
            and not any(isinstance(n, ast.For) for f in nested for n in list(ast.walk(f))[1:])
        )

    def _is_function(self, node: ast.AST) -> bool:
        return isinstance(node, ast.Name) and node.id in (*self._functions, "guard")

    def _counting(self, counter: str, bounds: list[ast.expr]) -> str:
        start, stop = (ast.Constant(0), *bounds[:2])[-2:]
        stride = _integer(bounds[2]) if bounds[2:] else 1
        if stride not in (1, -1):
            raise _unsupported(bounds[2])
        test, change = ("<", "++") if stride == 1 else (">", "--")
        first, end = self._expression(start), self._operand(stop)
        return f"int {counter} = {first}; {counter} {test} {end}; {counter}{change}"

    def _branches(self, node: ast.If, opening: str) -> Iterator[str]:
        yield f"{opening} ({self._expression(node.test)}) {{"
        yield from self._block(node.body)
        match node.orelse:
            case [ast.If() as further] if further.col_offset == node.col_offset:
                yield from self._branches(further, "} else if")
                return
            case [_, *_]:
                yield "} else {"
                yield from self._block(node.orelse)
            case _ if opening != "if":  # MISRA C ends every chain with an else
                yield "} else {"
                yield _INDENT + "/* Nothing to do. */"
        yield "}"

    def _expression(self, node: ast.expr) -> str:
        return self._ranked(node)[0]

    def _operand(self, node: ast.expr, bare: Collection[str] = ("unary",)) -> str:
        text, rank = self._ranked(node)
        return text if rank == "atom" or rank in bare else f"({text})"

    def _ranked(self, node: ast.expr) -> tuple[str, str]:
        show, operand = self._expression, self._operand
        match node:
            case ast.Constant(float() as value):
                return f"{value!r}{self._float_suffix}", "atom"
            case ast.Constant(int() as value):
                return str(value).lower(), "atom"
            case ast.Name(name):
                return self.local(name), "atom"
            case ast.Attribute(ast.Name() as owner, member):
                return "&" * (member in self._parts) + f"{show(owner)}->{member}", "atom"
            case ast.Attribute(ast.Attribute(ast.Name() as owner, part), member):
                return f"{show(owner)}->{part}.{member}", "atom"
            case ast.Subscript(array, index):
                indices = index.elts if isinstance(index, ast.Tuple) else [index]
                return show(array) + "".join(f"[{show(i)}]" for i in indices), "atom"
            case ast.Call(ast.Name("real" | "int" as kind), [value], []):
                return f"({kind}){operand(value, ())}", "unary"
            case ast.Call(ast.Name("abs" as name), [_] as arguments, []) | ast.Call(
                ast.Name("min" | "max" as name), [_, _] as arguments, []
            ):
                of = "real" if self._is_real(node) else "long"
                self._built_ins.add((of, name))
                return f"{self.local(f'{of}_{name}')}({', '.join(map(show, arguments))})", "atom"
            case ast.Call(ast.Name(name) as callee, arguments, []) if self._is_function(callee):
                return f"{self._callee(name)}({', '.join(map(show, arguments))})", "atom"
            case ast.UnaryOp(operator, value) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)][0] + operand(value, ()), "unary"
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]) if (
                self._agree(operator, left, right)
            ):
                sign, rank = _OPERATORS[type(operator)]
                chained = ("unary",) if rank == "comparison" else ("unary", rank)
                return f"{operand(left, chained)} {sign} {operand(right)}", rank
            case ast.BoolOp(operator, values):
                sign, rank = _OPERATORS[type(operator)]
                return f" {sign} ".join(map(operand, values)), rank
            case ast.IfExp(test, yes, no):
                return f"{operand(test)} ? {operand(yes)} : {operand(no)}", "choice"
        raise _unsupported(node)

    def _agree(self, operator: ast.AST, left: ast.expr, right: ast.expr) -> bool:
        """Whether the two languages mean the same by it."""
        if isinstance(operator, ast.Div | ast.FloorDiv | ast.Mod):
            return isinstance(operator, ast.Div) == (self._is_real(left) or self._is_real(right))
        return type(operator) in _OPERATORS

    def _is_real(self, node: ast.expr) -> bool:
        match node:
            case ast.Constant(value):
                return isinstance(value, float)
            case ast.Call(ast.Name(name), arguments) if name in _BUILT_IN:
                return any(map(self._is_real, arguments))
            case ast.Call(ast.Name(name)) if name in self._functions:
                return "real" in self._type(self._functions[name].returns)
            case ast.Name(name):
                return name in self._reals or name in self._real_locals
            case ast.Attribute(_, member):
                return f".{member}" in self._reals
            case ast.Call(inner) | ast.Subscript(inner) | ast.UnaryOp(ast.USub(), inner):
                return self._is_real(inner)
            case ast.BinOp(a, _, b) | ast.IfExp(_, a, b):
                return self._is_real(a) or self._is_real(b)
        return False

    def _type(self, annotation: ast.expr | None) -> str:
        assert annotation is not None
        if ast.unparse(annotation) not in self._types:
            raise _unsupported(annotation)
        return self._types[ast.unparse(annotation)]


def _integer(node: ast.expr) -> int | None:
    text = ast.unparse(node)
    return int(text) if text.removeprefix("-").isdecimal() else None


def _unsupported(node: ast.stmt | ast.expr) -> NotImplementedError:
    return NotImplementedError(f"logic, line {node.lineno}: {ast.unparse(node)}")


def _comment(lines: list[str]) -> list[str]:
    text = [f"/* {lines[0]}", *(f" * {line}".rstrip() for line in lines[1:])]
    return [line.replace("`", "'") for line in (*text[:-1], text[-1] + " */")]
