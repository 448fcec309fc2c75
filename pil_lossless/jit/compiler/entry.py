"""Writes the function through which Python calls a specialisation.

It checks and unpacks the arguments, runs the kernel without the GIL, and packs the result. Unlike
numba's, it needs nothing of numba when it runs. It calls no Python code on the way either, so
Ctrl-C is raised only after it has returned.

It may call only functions of the stable ABI of Python 3.11, as the wheel's tag promises.
"""

import pickle
from typing import Any

from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from pil_lossless.jit.backend import DEFINITION
from pil_lossless.jit.compiler.emit import INT32, INT64
from pil_lossless.jit.signatures import C_CONTIGUOUS, F_CONTIGUOUS, WRITEABLE, ValueType, class_name

_POINTER = cgutils.voidptr_t
_NULL = _POINTER(None)
_METH_O, _PY_EQ = 8, 2
# Offsets in an object, and in NumPy's PyArrayObject, whose layout is part of its binary interface.
_HEADER = object.__basicsize__
_TYPE = _HEADER - 8
_DATA, _NDIM, _SHAPE, _STRIDES, _BASE, _DTYPE, _FLAGS = range(_HEADER, _HEADER + 7 * 8, 8)
# Places in the tuple of `Specialisation.builtin`.
_OTHERWISE, _RAISE_PICKLED, _NEW_TUPLE, _FIRST_CONSTANT = range(4)
_LAYOUTS = {  # a mask of the flags, and their value under it
    "C": (C_CONTIGUOUS, C_CONTIGUOUS),
    "F": (C_CONTIGUOUS | F_CONTIGUOUS, F_CONTIGUOUS),
    "A": (C_CONTIGUOUS | F_CONTIGUOUS, 0),
}
_VIEW_ERROR = pickle.dumps(
    (TypeError, ("a kernel can return the arrays that it was given, but no views",), None), 0
).decode()


def numba_type(kind: ValueType) -> Any:
    match kind.category:
        case "array":
            item = from_dtype(kind.dtype)
            return types.Array(item, kind.ndim, kind.layout, readonly=not kind.is_writable)
        case "bytes":
            return types.Array(types.uint8, 1, "C", readonly=True)
        case "scalar":
            return from_dtype(kind.dtype)
        case "tuple":
            items = [numba_type(item) for item in kind.items]
            return types.BaseTuple.from_types(items, kind.cls if kind.is_named else None)
    return types.none


class _Entry:
    """`PyObject *entry(PyObject *objects, PyObject *arguments)`, both of which are tuples."""

    def __init__(self, context: Any, module: Any) -> None:
        signature = ir.FunctionType(_POINTER, [_POINTER, _POINTER])
        self.function = ir.Function(module, signature, "entry")
        self.context = context
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self.result_classes: list[str] = []
        self._constants_used = 0
        self._given_arrays: list[tuple[Any, Any]] = []
        self._mismatch = self.function.append_basic_block("mismatch")
        with self.builder.goto_block(self._mismatch):
            call = self._object(_OTHERWISE), self.function.args[1], _NULL
            self.builder.ret(self._call("PyObject_CallFunctionObjArgs", *call, fixed=1))

    def _call(self, name: str, *arguments: Any, returns: Any = _POINTER, fixed: int = 0) -> Any:
        """Calls Python's C interface. A variadic function has `fixed` named arguments."""
        named = [argument.type for argument in (arguments[:fixed] if fixed else arguments)]
        signature = ir.FunctionType(returns, named, var_arg=bool(fixed))
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, arguments)

    def _text(self, text: str) -> Any:
        return self.context.insert_const_string(self.builder.module, text)

    def _object(self, place: int) -> Any:
        return self._call("PyTuple_GetItem", self.function.args[0], INT64(place))

    def _next_constant(self) -> Any:
        self._constants_used += 1
        return self._object(_FIRST_CONSTANT + self._constants_used - 1)

    def _field(self, pointer: Any, offset: int, kind: Any = _POINTER) -> Any:
        address = self.builder.gep(pointer, [INT64(offset)])
        return self.builder.load(self.builder.bitcast(address, kind.as_pointer()))

    def _require_equal(self, found: Any, wanted: Any) -> None:
        matching = self.function.append_basic_block()
        is_equal = self.builder.icmp_unsigned("==", found, wanted)
        self.builder.cbranch(is_equal, matching, self._mismatch)
        self.builder.position_at_end(matching)

    def _fail_if(self, condition: Any) -> None:
        """Ends the call with the exception that is set."""
        with cgutils.if_unlikely(self.builder, condition):
            self.builder.ret(_NULL)

    def unpack_all(self, arguments: ValueType) -> list[Any]:
        return self._unpack_items(arguments, self.function.args[1])

    def _unpack_items(self, kind: ValueType, given: Any) -> list[Any]:
        self._require_equal(
            self._call("PyTuple_Size", given, returns=INT64), INT64(len(kind.items))
        )
        return [
            self._unpack(item, self._call("PyTuple_GetItem", given, INT64(place)))
            for place, item in enumerate(kind.items)
        ]

    def _unpack(self, kind: ValueType, given: Any) -> Any:
        self._require_equal(self._field(given, _TYPE), self._next_constant())
        match kind.category:
            case "array":
                return self._unpack_array(kind, given)
            case "bytes":
                data = self._call("PyBytes_AsString", given)
                size = self._call("PyBytes_Size", given, returns=INT64)
                return self._new_array(kind, given, data, [size], [INT64(1)])
            case "scalar":
                return self._unpack_scalar(kind, given)
            case "tuple":
                items = self._unpack_items(kind, given)
                return self.context.make_tuple(self.builder, numba_type(kind), items)
        return self.context.get_dummy_value()

    def _unpack_scalar(self, kind: ValueType, given: Any) -> Any:
        name, source = {
            "b": ("PyObject_IsTrue", types.int32),
            "i": ("PyLong_AsLongLong", types.int64),
            "u": ("PyLong_AsUnsignedLongLongMask", types.uint64),
            "f": ("PyFloat_AsDouble", types.float64),
        }[kind.dtype.kind]
        value = self._call(name, given, returns=self.context.get_value_type(source))
        if kind.dtype.kind == "b":
            return cgutils.is_true(self.builder, value)
        if source == types.int64:  # Python's integers may be too large
            with cgutils.if_unlikely(
                self.builder, self.builder.icmp_signed("==", value, INT64(-1))
            ):
                self._fail_if(cgutils.is_not_null(self.builder, self._call("PyErr_Occurred")))
        return self.context.cast(self.builder, value, source, numba_type(kind))

    def _unpack_array(self, kind: ValueType, given: Any) -> Any:
        mask, expected = _LAYOUTS[kind.layout]
        flags = self.builder.and_(self._field(given, _FLAGS, INT32), INT32(mask | WRITEABLE))
        self._require_equal(flags, INT32(expected | WRITEABLE * kind.is_writable))
        self._require_equal(self._field(given, _NDIM, INT32), INT32(kind.ndim))
        dtypes = self._field(given, _DTYPE), self._next_constant()  # nearly always one object
        is_same = self._call("PyObject_RichCompareBool", *dtypes, INT32(_PY_EQ), returns=INT32)
        self._fail_if(self.builder.icmp_signed("<", is_same, INT32(0)))
        self._require_equal(is_same, INT32(1))
        shape, strides = (
            [self._field(self._field(given, at), 8 * axis, INT64) for axis in range(kind.ndim)]
            for at in (_SHAPE, _STRIDES)
        )
        return self._new_array(kind, given, self._field(given, _DATA), shape, strides)

    def _new_array(self, kind: ValueType, given: Any, data: Any, shape: Any, strides: Any) -> Any:
        array_type = numba_type(kind)
        array = self.context.make_array(array_type)(self.context, self.builder)
        data = self.builder.bitcast(data, array.data.type)
        item_bytes = kind.dtype.itemsize if kind.category == "array" else 1
        populate_array(array, data, shape, strides, item_bytes, meminfo=None, parent=given)
        self._given_arrays.append((array_type, array._getvalue()))
        return array._getvalue()

    def run(self, description: Any, arguments: list[Any]) -> Any:
        builder, context = self.builder, self.context
        kernel = context.declare_function(builder.module, description)
        thread = self._call("PyEval_SaveThread")
        status, result = context.call_conv.call_function(
            builder, kernel, description.restype, description.argtypes, arguments, ("noinline",)
        )
        self._call("PyEval_RestoreThread", thread, returns=ir.VoidType())
        with cgutils.if_unlikely(builder, status.is_user_exc):
            raised = builder.load(status.excinfoptr)
            data, size = (builder.extract_value(raised, field) for field in (0, 1))
            builder.ret(self._raise(data, builder.sext(size, INT64)))
        self._fail_if(status.is_error)
        return result

    def _raise(self, pickled: Any, size: Any) -> Any:
        as_bytes = self._call("PyBytes_FromStringAndSize", pickled, size)
        return self._call_object(_RAISE_PICKLED, "N", as_bytes)

    def _call_object(self, place: int, format: str, *values: Any) -> Any:
        callee = self._object(place)
        return self._call("PyObject_CallFunction", callee, self._text(format), *values, fixed=2)

    def _build(self, format: str, *values: Any) -> Any:
        return self._call("Py_BuildValue", self._text(format), *values, fixed=1)

    def finish(self, kind: Any, result: Any) -> None:
        format, values = self._pack(kind, result)
        self.builder.ret(self._build(format, *values))

    def _pack(self, kind: Any, value: Any) -> tuple[str, list[Any]]:
        """A format of `Py_BuildValue` for one object, and its values.

        A value may be NULL after an error, which `Py_BuildValue` then passes on.
        """
        builder, kind = self.builder, types.unliteral(kind)
        if isinstance(kind, types.IntEnumMember):
            kind = kind.dtype
        if isinstance(kind, types.BaseTuple):
            items = [self._pack(k, builder.extract_value(value, n)) for n, k in enumerate(kind)]
            format = f"({''.join(format for format, _ in items)})"
            values = [value for _, values in items for value in values]
            if not isinstance(kind, types.BaseNamedTuple):
                return format, values
            self.result_classes.append(class_name(kind.instance_class))
            named = self._call_object(_NEW_TUPLE, f"O{format}", self._next_constant(), *values)
            return "N", [named]
        if isinstance(kind, types.Array):
            return "O", [self._given_object(kind, value)]
        if isinstance(kind, types.Boolean):
            return "N", [self._call("PyBool_FromLong", builder.zext(value, INT64))]
        if isinstance(kind, types.Integer):
            format, wide = ("L", types.int64) if kind.signed else ("K", types.uint64)
            return format, [self.context.cast(builder, value, kind, wide)]
        if isinstance(kind, types.Float):
            return "d", [self.context.cast(builder, value, kind, types.float64)]
        if isinstance(kind, types.NoneType):
            return "N", [self._build("")]
        raise TypeError(f"a kernel cannot return {kind}")

    def _given_object(self, kind: Any, value: Any) -> Any:
        """The argument that a returned array is. A view of it has no object, and is refused."""
        builder = self.builder

        def identity(array_type: Any, array: Any) -> list[Any]:
            fields = self.context.make_array(array_type)(self.context, builder, array)
            axes = [cgutils.unpack_tuple(builder, part) for part in (fields.shape, fields.strides)]
            return [fields.parent, fields.data, *axes[0], *axes[1]]

        returned, found = identity(kind, value), _NULL
        for given_type, given in self._given_arrays:
            if (given_type.dtype, given_type.ndim) == (kind.dtype, kind.ndim):
                is_it = cgutils.true_bit
                for a, b in zip(returned, identity(given_type, given), strict=True):
                    is_it = builder.and_(is_it, builder.icmp_unsigned("==", a, b))
                found = builder.select(is_it, returned[0], found)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, found)):
            self._raise(self._text(_VIEW_ERROR), INT64(len(_VIEW_ERROR)))
        return found


def add_entry(context: Any, module: Any, description: Any, arguments: ValueType) -> None:
    """Defines a PyMethodDef, whose docstring lists the named tuples that the result needs."""
    entry = _Entry(context, module)
    entry.finish(description.restype, entry.run(description, entry.unpack_all(arguments)))
    name, classes = (
        context.insert_const_string(module, text)
        for text in (description.qualname, " ".join(entry.result_classes))
    )
    fields = ir.Constant.literal_struct([name, entry.function, INT32(_METH_O), classes])
    cgutils.global_constant(module, DEFINITION, fields, linkage="")
