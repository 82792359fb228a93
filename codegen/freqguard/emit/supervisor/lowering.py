"""Translates the logic in a supervisor.py into LLVM, where numba would take seconds over it.

The logic is the annotated subset that translate.py describes, so no type has to be inferred.
Every operation is the one that numba would choose, and the results agree bit for bit.
"""

import ast
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

REAL, WHOLE, TRUTH, BYTE = ir.DoubleType(), ir.IntType(64), ir.IntType(1), ir.IntType(8)
SCALARS = {"real": REAL, "int": WHOLE, "long": WHOLE, "bool": TRUTH, "None": ir.VoidType()}
_STORED = {np.dtype(np.float64): REAL, np.dtype(np.int64): WHOLE, np.dtype(np.bool_): BYTE}
# For whole numbers, and then for reals.
_ARITHMETIC: dict[type, tuple[str | None, str | None]] = {
    ast.Add: ("add", "fadd"),
    ast.Sub: ("sub", "fsub"),
    ast.Mult: ("mul", "fmul"),
    ast.Div: (None, "fdiv"),
    ast.FloorDiv: ("sdiv", None),
    ast.Mod: ("srem", None),
    ast.BitAnd: ("and_", None),
    ast.BitOr: ("or_", None),
}
_COMPARISONS = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}


class OutsideTheSubset(Exception):
    """numba must compile this text."""


class Place(NamedTuple):
    """A record, an array or a number in memory."""

    address: Any  # of its first byte
    dtype: np.dtype


Guard = Callable[[Any, Any, Any, Place], Any]  # emits a call, from a builder, mode, band and state


class Lowering:
    """Adds functions of the logic to one LLVM module, as they are first called."""

    def __init__(
        self,
        module: Any,
        functions: Mapping[str, ast.FunctionDef],
        constants: Mapping[str, Any],
        guard: Guard,
    ) -> None:
        self.module, self.functions, self.constants, self.guard = (
            module,
            functions,
            constants,
            guard,
        )
        self._made: dict[object, Any] = {}

    def call(self, builder: Any, name: str, arguments: Sequence[Any]) -> Any:
        node = self.functions[name]
        key = name, *(each.dtype for each in arguments if isinstance(each, Place))
        kinds = [SCALARS.get(annotation(each.annotation)) for each in node.args.args]
        if [kind is None for kind in kinds] != [isinstance(each, Place) for each in arguments]:
            raise OutsideTheSubset(name)
        if key not in self._made:
            form = ir.FunctionType(_scalar(node.returns), [k or BYTE.as_pointer() for k in kinds])
            function = self._made[key] = ir.Function(self.module, form, self._unique(name))
            function.linkage = "internal"
            _Body(self, function).define(node, arguments)
        pairs = zip(arguments, kinds, strict=True)
        given = [_as(builder, each, kind) if kind else each.address for each, kind in pairs]
        return builder.call(self._made[key], given)

    def constant(self, builder: Any, name: str) -> Any:
        value = self.constants.get(name)
        if not isinstance(value, np.ndarray):
            return _literal(value)
        if name not in self._made:
            data = ir.Constant(ir.ArrayType(BYTE, value.nbytes), bytearray(value.tobytes()))
            table = self._made[name] = ir.GlobalVariable(self.module, data.type, self._unique(name))
            table.initializer, table.global_constant = data, True
            table.linkage, table.align = "internal", 8
        address = builder.bitcast(self._made[name], BYTE.as_pointer())
        return Place(address, np.dtype((value.dtype, value.shape)))

    def _unique(self, name: str) -> str:
        return str(self.module.get_unique_name(f"logic.{name}"))


class _Body:
    def __init__(self, whole: Lowering, function: Any) -> None:
        self._whole, self._function = whole, function
        first, second = function.append_basic_block(), function.append_basic_block()
        self._slots, self._builder = ir.IRBuilder(first), ir.IRBuilder(second)
        self._slots.position_before(self._slots.branch(second))
        self._locals: dict[str, Any] = {}
        self._loops: list[tuple[Any, Any]] = []  # where `continue` and `break` go

    def define(self, node: ast.FunctionDef, arguments: Sequence[Any]) -> None:
        for each, given, value in zip(node.args.args, arguments, self._function.args, strict=True):
            if isinstance(given, Place):
                self._locals[each.arg] = Place(value, given.dtype)
            else:
                self._builder.store(value, self._declare(each.arg, value.type))
        self._block(node.body, None)
        void = self._function.ftype.return_type == SCALARS["None"]
        if not (void or _returns(node.body)):
            raise OutsideTheSubset(node.name)
        if not self._builder.block.is_terminated:
            self._builder.ret_void() if void else self._builder.unreachable()

    def _declare(self, name: str, kind: Any) -> Any:
        slot = self._locals.get(name) or self._locals.setdefault(name, self._slots.alloca(kind))
        if isinstance(slot, Place) or slot.allocated_type != kind:
            raise OutsideTheSubset(name)
        return slot

    def _block(self, statements: Sequence[ast.stmt], then: Any) -> None:
        for node in statements:
            if not self._builder.block.is_terminated:
                self._statement(node)
        if then is not None and not self._builder.block.is_terminated:
            self._builder.branch(then)

    def _statement(self, node: ast.stmt) -> None:
        builder, new = self._builder, self._function.append_basic_block
        match node:
            case ast.Expr(ast.Constant(str())):
                pass
            case ast.Expr(ast.Call() as call):
                self._value(call)
            case ast.AnnAssign(ast.Name(name) as target, kind, ast.expr() as value):
                result = self._value(value)
                self._declare(name, _scalar(kind))
                self._store(target, result)
            case ast.Assign([target], value):
                self._store(target, self._value(value))
            case ast.AugAssign(target, operator, value):
                self._store(target, self._value(ast.BinOp(target, operator, value)))
            case ast.Return(None):
                builder.ret_void()
            case ast.Return(ast.expr() as value):
                builder.ret(_as(builder, self._value(value), self._function.ftype.return_type))
            case ast.Continue() | ast.Break():
                builder.branch(self._loops[-1][isinstance(node, ast.Break)])
            case ast.If(test, body, otherwise):
                arms, after = (new(), new()), new()
                builder.cbranch(_as(builder, self._value(test), TRUTH), *arms)
                for block, statements in zip(arms, (body, otherwise), strict=True):
                    builder.position_at_end(block)
                    self._block(statements, after)
                builder.position_at_end(after)
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), [*first, end], []), body, []):
                if len(first) > 1:
                    raise OutsideTheSubset(ast.unparse(node))
                start = _as(builder, self._value(first[0]), WHOLE) if first else WHOLE(0)
                stop, count = _as(builder, self._value(end), WHOLE), self._slots.alloca(WHOLE)
                asking, inside, after = new(), new(), new()
                builder.store(start, count)
                builder.branch(asking)
                builder.position_at_end(asking)
                index = builder.load(count)
                builder.cbranch(builder.icmp_signed("<", index, stop), inside, after)
                builder.position_at_end(inside)
                builder.store(index, self._declare(name, WHOLE))
                builder.store(builder.add(index, WHOLE(1), flags=["nsw"]), count)
                self._loops.append((asking, after))
                self._block(body, asking)
                builder.position_at_end(self._loops.pop()[1])
            case _:
                raise OutsideTheSubset(ast.unparse(node))

    def _store(self, target: ast.expr, value: Any) -> None:
        builder = self._builder
        if isinstance(target, ast.Name) and not isinstance(
            self._locals.get(target.id), Place | None
        ):
            slot = self._locals[target.id]
            builder.store(_as(builder, value, slot.allocated_type), slot)
            return
        place = self._place(target)
        if (kind := _STORED.get(place.dtype)) is None:
            raise OutsideTheSubset(ast.unparse(target))
        value = (
            builder.zext(_as(builder, value, TRUTH), BYTE)
            if kind is BYTE
            else _as(builder, value, kind)
        )
        builder.store(value, builder.bitcast(place.address, kind.as_pointer()))

    def _place(self, node: ast.expr) -> Place:
        match node:
            case ast.Name() if isinstance(found := self._value(node), Place):
                return found
            case ast.Attribute(owner, name):
                address, dtype = self._place(owner)
                if field := dict(dtype.fields or {}).get(name):
                    return Place(self._builder.gep(address, [WHOLE(field[1])], True), field[0])
            case ast.Subscript(owner, index):
                address, dtype = self._place(owner)
                for each in index.elts if isinstance(index, ast.Tuple) else [index]:
                    if not dtype.shape or isinstance(each, ast.UnaryOp):
                        raise OutsideTheSubset(ast.unparse(node))
                    dtype = np.dtype((dtype.base, dtype.shape[1:]))
                    count = _as(self._builder, self._value(each), WHOLE)
                    offset = self._builder.mul(count, WHOLE(dtype.itemsize), flags=["nsw"])
                    address = self._builder.gep(address, [offset], True)
                return Place(address, dtype)
        raise OutsideTheSubset(ast.unparse(node))

    def _value(self, node: ast.expr) -> Any:
        builder = self._builder
        match node:
            case ast.Constant(value):
                return _literal(value)
            case ast.Name(name) if name in self._locals:
                found = self._locals[name]
                return found if isinstance(found, Place) else builder.load(found)
            case ast.Name(name):
                return self._whole.constant(builder, name)
            case ast.Attribute() | ast.Subscript():
                place = self._place(node)
                if (kind := _STORED.get(place.dtype)) is None:
                    return place
                loaded = builder.load(builder.bitcast(place.address, kind.as_pointer()))
                return builder.icmp_unsigned("!=", loaded, BYTE(0)) if kind is BYTE else loaded
            case ast.UnaryOp(ast.Not(), operand):
                return builder.not_(_as(builder, self._value(operand), TRUTH))
            case ast.UnaryOp(ast.Invert(), operand) if (
                found := self._value(operand)
            ).type == WHOLE:
                return builder.not_(found)
            case ast.UnaryOp(ast.USub(), operand):
                (found,) = self._alike(operand)
                return builder.fneg(found) if found.type == REAL else builder.neg(found)
            case ast.BinOp(left, operator, right):
                both = self._alike(left, right)
                if method := _ARITHMETIC.get(type(operator), (None, None))[both[0].type == REAL]:
                    return getattr(builder, method)(*both)
            case ast.Compare(left, [operator], [right]) if type(operator) in _COMPARISONS:
                return self._compare(_COMPARISONS[type(operator)], *self._alike(left, right))
            case ast.BoolOp(operator, [first, *rest]):
                others = ast.BoolOp(operator, rest) if len(rest) > 1 else rest[0]
                if isinstance(operator, ast.And):
                    return self._choice(first, others, ast.Constant(False))
                return self._choice(first, ast.Constant(True), others)
            case ast.IfExp(test, body, otherwise):
                return self._choice(test, body, otherwise)
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(name, arguments)
        raise OutsideTheSubset(ast.unparse(node))

    def _call(self, name: str, arguments: list[ast.expr]) -> Any:
        builder = self._builder
        match name, len(arguments):
            case _ if name in self._whole.functions:
                return self._whole.call(builder, name, [*map(self._value, arguments)])
            case "guard", 3:
                mode, band = (_as(builder, self._value(each), WHOLE) for each in arguments[:2])
                return self._whole.guard(builder, mode, band, self._place(arguments[2]))
            case "real", 1:
                return _as(builder, self._alike(*arguments)[0], REAL)
            case "int" | "long", 1:
                (found,) = self._alike(*arguments)
                return builder.fptosi(found, WHOLE) if found.type == REAL else found
            case "abs", 1:
                (found,) = self._alike(*arguments)
                if found.type == REAL:
                    return builder.call(
                        builder.module.declare_intrinsic("llvm.fabs", [REAL]), [found]
                    )
                return builder.select(
                    self._compare("<", found, WHOLE(0)), builder.neg(found), found
                )
            case "min" | "max", 2:  # Python's own choice, which decides what a NaN gives
                first, second = self._alike(*arguments)
                beats = self._compare("<" if name == "min" else ">", second, first)
                return builder.select(beats, second, first)
        raise OutsideTheSubset(name)

    def _alike(self, *nodes: ast.expr) -> list[Any]:
        """As reals if any is one, and else as whole numbers."""
        values = [self._value(node) for node in nodes]
        kind = REAL if any(getattr(value, "type", None) == REAL for value in values) else WHOLE
        return [_as(self._builder, value, kind) for value in values]

    def _compare(self, sign: str, left: Any, right: Any) -> Any:
        builder = self._builder
        of_reals = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
        return (of_reals if left.type == REAL else builder.icmp_signed)(sign, left, right)

    def _choice(self, test: ast.expr, body: ast.expr, otherwise: ast.expr) -> Any:
        """Only the one that is chosen is evaluated."""
        builder, new = self._builder, self._function.append_basic_block
        arms, after, found = (new(), new()), new(), []
        builder.cbranch(_as(builder, self._value(test), TRUTH), *arms)
        for block, node in zip(arms, (body, otherwise), strict=True):
            builder.position_at_end(block)
            found.append((self._value(node), builder.block))
            builder.branch(after)
        if len(kinds := {getattr(value, "type", None) for value, _ in found}) > 1 or None in kinds:
            raise OutsideTheSubset(ast.unparse(body))
        builder.position_at_end(after)
        chosen = builder.phi(kinds.pop())
        for value, block in found:
            chosen.add_incoming(value, block)
        return chosen


def annotation(node: ast.expr | None) -> str:
    return "" if node is None else ast.unparse(node)


def _scalar(node: ast.expr | None) -> Any:
    if annotation(node) not in SCALARS:
        raise OutsideTheSubset(annotation(node))
    return SCALARS[annotation(node)]


def _returns(statements: Sequence[ast.stmt]) -> bool:
    last = statements[-1] if statements else None
    both = isinstance(last, ast.If) and _returns(last.body) and _returns(last.orelse)
    return both or isinstance(last, ast.Return)


def _literal(value: object) -> Any:
    if (kind := {bool: TRUTH, int: WHOLE, float: REAL}.get(type(value))) is None:
        raise OutsideTheSubset(repr(value))
    return kind(value)


def _as(builder: Any, value: Any, kind: Any) -> Any:
    """A truth may become a whole number, and that a real. Nothing is narrowed."""
    own = getattr(value, "type", None)
    if own == kind:
        return value
    if own == TRUTH:
        return _as(builder, builder.zext(value, WHOLE), kind)
    if own == WHOLE and kind == REAL:
        return builder.sitofp(value, REAL)
    raise OutsideTheSubset(f"{own} as {kind}")
