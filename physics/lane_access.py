"""Moving `Lanes` to and from C-ordered arrays. Nothing here checks bounds."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)
from numpy.typing import NDArray

from .lanes import INDEX, LANES, LANES_TYPE, VECTOR, as_vector, call_llvm, lane_table, splat

Group = Any  # inside compiled code: LANES homes, each field of which reads and writes as `Lanes`

_LINE_BYTES = 64
_PREFETCH_BYTES = 4096  # the processor follows a longer run by itself


def grouped(records: NDArray[Any]) -> NDArray[Any]:
    """Records (N, H) as (N, groups), with LANES homes in each field. The last home fills up."""
    names = records.dtype.names or ()
    n, groups = len(records), -(-records.shape[1] // LANES)
    homes = np.minimum(np.arange(groups * LANES), records.shape[1] - 1).reshape(groups, LANES)
    dtype = np.dtype([(name, "f8", (LANES,)) for name in names])
    wide = lane_table(n * groups * len(names)).reshape(n, -1).view(dtype)
    for name in names:
        wide[name] = records[name][:, homes]
    return wide


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Of `array[index]`, the first two arguments. A short index means the start of a row."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    if isinstance(index_type, types.BaseTuple):
        index = [(builder.extract_value(args[1], i), kind) for i, kind in enumerate(index_type)]
    else:
        index = [(args[1], index_type)]
    offset = context.get_constant(types.intp, 0)
    for axis in range(array_type.ndim):
        offset = builder.mul(offset, builder.extract_value(array.shape, axis))
        if axis < len(index):
            offset = builder.add(offset, context.cast(builder, *index[axis], types.intp))
    return builder.gep(array.data, [offset])


def _table_row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, args[0])
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(table.data, VECTOR.as_pointer()), [row])


def _load(_: Any, table: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_table_row(context, builder, signature, args), align=8)

    return LANES_TYPE(table, row), emit


def _store(_: Any, table: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = as_vector(context, builder, args[2], value)
        builder.store(vector, _table_row(context, builder, signature, args), align=8)

    return types.void(table, row, value), emit


def _read(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        kind = ir.VectorType(context.get_data_type(array.dtype), LANES)
        vector = builder.load(builder.bitcast(address, kind.as_pointer()), align=4)
        return vector if kind == VECTOR else builder.fpext(vector, VECTOR)

    return LANES_TYPE(array, index), emit


def _write(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        last = array.ndim - 1
        length = builder.extract_value(
            context.make_array(array)(context, builder, args[0]).shape, last
        )
        start = context.cast(builder, builder.extract_value(args[1], last), index[last], types.intp)
        room = splat(builder, builder.sub(length, start))
        inside = builder.icmp_signed("<", room.type(list(range(LANES))), room)
        address = builder.bitcast(_address(context, builder, signature, args), VECTOR.as_pointer())
        vector, name = as_vector(context, builder, args[2], value), f"masked.store.v{LANES}f64.p0"
        call_llvm(builder, name, ir.VoidType(), vector, address, INDEX(8), inside)

    return types.void(array, index, value), emit


def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.gep(array.data, [context.cast(builder, args[1], signature.args[1], types.intp)])


def _get(_: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_element(context, builder, signature, args))

    return array.dtype(array, at), emit


def _put(_: Any, array: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        item = context.cast(builder, args[2], value, array.dtype)
        builder.store(item, _element(context, builder, signature, args))

    return types.void(array, at, value), emit


def _copy(_: Any, array: Any, at: Any, source: Any, source_at: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        to = _element(context, builder, signature, args)
        start = _element(context, builder, types.void(source, source_at), args[2:])
        cgutils.raw_memcpy(builder, to, start, args[4], array.dtype.bitwidth // 8)

    return types.void(array, at, source, source_at, count), emit


def _put_lanes(_: Any, array: Any, at: Any, stride: Any, count: Any, table: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        n = 2 * LANES
        wide, narrow = ir.VectorType(VECTOR.element, n), ir.VectorType(ir.FloatType(), n)
        start = context.make_array(table)(context, builder, args[4]).data
        start = builder.bitcast(start, wide.as_pointer())
        parts = [builder.load(builder.gep(start, [INDEX(i)]), align=8) for i in range(LANES)]
        parts = [builder.fptrunc(part, narrow) for part in parts]
        # Dealing even and odd places apart three times transposes. LLVM does not find that itself.
        for _round in range(3):
            parts = [
                builder.shuffle_vector(a, b, ir.VectorType(INDEX, n)(list(range(odd, 2 * n, 2))))
                for odd in (0, 1)
                for a, b in zip(parts[::2], parts[1::2], strict=True)
            ]
        to = _element(context, builder, signature, args)
        for lane, part in enumerate(parts):
            with builder.if_then(builder.icmp_signed(">", args[3], args[3].type(lane))):
                builder.store(part, builder.bitcast(to, narrow.as_pointer()), align=4)
            to = builder.gep(to, [args[2]])

    return types.void(array, at, stride, count, table), emit


def _pick(_: Any, array: Any, row: Any, columns: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start, vector = _address(context, builder, signature, args), VECTOR(ir.Undefined)
        offsets = builder.fptosi(args[2], ir.VectorType(INDEX, LANES))
        for lane in map(INDEX, range(LANES)):
            value = builder.load(builder.gep(start, [builder.extract_element(offsets, lane)]))
            vector = builder.insert_element(vector, value, lane)
        return vector

    return LANES_TYPE(array, row, columns), emit


def _prefetch(_: Any, array: Any, index: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        first = _address(context, builder, signature, args)
        first = builder.bitcast(first, ir.IntType(8).as_pointer())
        item_bytes = context.get_abi_sizeof(context.get_data_type(array.dtype))
        size = context.cast(builder, args[2], count, types.intp)
        whole = size.type
        size, most = builder.mul(size, whole(item_bytes)), whole(_PREFETCH_BYTES)
        size = builder.select(builder.icmp_signed("<", size, most), size, most)
        stop = builder.add(size, whole(_LINE_BYTES - 1))  # a run may start in mid-line
        with cgutils.for_range_slice(builder, whole(0), stop, whole(_LINE_BYTES)) as (at, _):
            line = builder.gep(first, [at])
            call_llvm(builder, "prefetch.p0", ir.VoidType(), line, INDEX(0), INDEX(2), INDEX(1))

    return types.void(array, index, count), emit


class _GroupType(types.Type):  # type: ignore[misc]
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(name=f"Group({record._code})")

    @property
    def key(self) -> Any:
        return self.record


class _GroupModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR.as_pointer())


class _GroupFields(AttributeTemplate):  # type: ignore[misc]
    key = _GroupType

    def generic_resolve(self, group: Any, name: str) -> Any:
        return LANES_TYPE if name in group.record.fields else None


def _field(builder: Any, group: Any, pointer: Any, name: str) -> Any:
    return builder.gep(pointer, [INDEX(group.record.offset(name) // (8 * LANES))])


def _get_field(context: Any, builder: Any, group: Any, pointer: Any, name: str) -> Any:
    return builder.load(_field(builder, group, pointer, name), align=8)


def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    builder.store(args[1], _field(builder, signature.args[0], args[0], name), align=8)


def _group(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(_address(context, builder, signature, args), VECTOR.as_pointer())

    return _GroupType(array.dtype)(array, index), emit


register_model(_GroupType)(_GroupModel)
infer_getattr(_GroupFields)
lower_getattr_generic(_GroupType)(_get_field)
lower_setattr_generic(_GroupType)(_set_field)

load = intrinsic(_load)  # load(table, row), of a `lane_table`
store = intrinsic(_store)  # store(table, row, value)
read = intrinsic(_read)  # read(array, index): LANES values from there on
write = intrinsic(_write)  # write(array, index, value): as many as the last axis has room for
get = intrinsic(_get)  # get(array, at): array.flat[at], without the test for a negative index
put = intrinsic(_put)  # put(array, at, value)
copy = intrinsic(_copy)  # copy(array, at, source, source_at, count), by flat indices
# put_lanes(float32 array, at, stride, count, table): the first 16 rows of `count` lanes, as runs
put_lanes = intrinsic(_put_lanes)
pick = intrinsic(_pick)  # pick(array, row, columns)
prefetch = intrinsic(_prefetch)  # prefetch(array, index, count): start loading them into the cache
group = intrinsic(_group)  # group(array, index), of a `grouped` array
