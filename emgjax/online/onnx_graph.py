"""Translates a traced JAX function of fixed shapes into ONNX.

The library jax2onnx cannot be installed beside the Orbax that emgjax needs.
"""

import itertools
import math
import string
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import onnx
from jax.extend import core
from onnx import helper, numpy_helper

from emgjax._base.errors import InputError

_OPSET, _IR_VERSION = 18, 9
_ELEMENTWISE = {
    **{
        name: name.title()
        for name in ("abs", "add", "and", "cos", "div", "erf", "exp", "log", "max")
    },
    **{name: name.title() for name in ("min", "mul", "neg", "not", "or", "pow", "sign", "sin")},
    **{name: name.title() for name in ("sqrt", "sub", "tanh")},
    **{"logistic": "Sigmoid", "eq": "Equal", "gt": "Greater", "lt": "Less", "add_any": "Add"},
    **{
        "ge": "GreaterOrEqual",
        "le": "LessOrEqual",
        "copy": "Identity",
        "stop_gradient": "Identity",
    },
}
_POWERS = {"square": 2, "rsqrt": -0.5, "cbrt": 1 / 3}
_REDUCTIONS = {"reduce_sum": "ReduceSum", "reduce_max": "ReduceMax", "reduce_min": "ReduceMin"}
# These only move their first operand's values, to places that the other operands fix.
_MOVES = ("pad", "gather", "rev", "dynamic_slice", "split", "unstack", "tile")
_CALLS = ("jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call")


class Tensor(NamedTuple):
    """A value that depends on the inputs. Any other is a NumPy array, computed right away."""

    name: str


def translate(traced: Any, inputs: Sequence[str], outputs: Sequence[str], about: str) -> bytes:
    graph = _Graph()
    results = graph.run(traced, [Tensor(name) for name in inputs])
    for name, result in zip(outputs, results, strict=True):
        graph.nodes.append(helper.make_node("Identity", [graph.name(result)], [name]))

    def declared(names: Sequence[str], avals: Sequence[Any]) -> list[Any]:
        return [
            helper.make_tensor_value_info(name, _type(aval.dtype), aval.shape)
            for name, aval in zip(names, avals, strict=True)
        ]

    ends = declared(inputs, traced.in_avals), declared(outputs, traced.out_avals)
    model = helper.make_model(
        helper.make_graph(graph.nodes, "emgjax", *ends, graph.constants),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
    )
    helper.set_model_props(model, {"about": about})
    onnx.checker.check_model(model)
    return model.SerializeToString()


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []
        self._numbers = itertools.count()

    def run(self, closed: Any, arguments: Sequence[Any]) -> list[Any]:
        program = closed.jaxpr
        known = dict(
            zip((*program.constvars, *program.invars), (*closed.consts, *arguments), strict=True)
        )

        def value(variable: Any) -> Any:
            found = variable.val if isinstance(variable, core.Literal) else known[variable]
            if not variable.aval.size:  # ONNX takes a size of 0 for "as before"
                found = np.zeros(variable.aval.shape)
            return found if isinstance(found, Tensor) else np.asarray(found, variable.aval.dtype)

        for equation in program.eqns:
            results = self._equation(equation, [value(variable) for variable in equation.invars])
            results = results if equation.primitive.multiple_results else [results]
            known.update(zip(equation.outvars, results, strict=True))
        return [value(variable) for variable in program.outvars]

    def name(self, value: Any) -> str:
        if isinstance(value, Tensor):
            return value.name
        self.constants.append(numpy_helper.from_array(np.asarray(value), f"c{next(self._numbers)}"))
        return self.constants[-1].name

    def node(self, kind: str, *operands: Any, **attributes: Any) -> Tensor:
        result = f"v{next(self._numbers)}"
        self.nodes.append(
            helper.make_node(kind, list(map(self.name, operands)), [result], **attributes)
        )
        return Tensor(result)

    def _equation(self, equation: Any, operands: list[Any]) -> Any:
        name, params = equation.primitive.name, equation.params
        if name in _CALLS:
            return self.run(params.get("jaxpr") or params["call_jaxpr"], operands)
        if not any(isinstance(operand, Tensor) for operand in operands):
            return equation.primitive.bind(*operands, **params)
        if name in _ELEMENTWISE:
            return self.node(_ELEMENTWISE[name], *operands)
        if name in _POWERS or name == "integer_pow":
            return self.node("Pow", operands[0], np.float32(_POWERS.get(name) or params["y"]))
        if name in _REDUCTIONS:
            axes, kind = _whole(params["axes"]), _REDUCTIONS[name]
            return self.node(kind, operands[0], axes, keepdims=0, noop_with_empty_axes=1)
        if name in _MOVES and not any(isinstance(operand, Tensor) for operand in operands[1:]):
            return self._moved(equation, operands)
        return self._other(equation, operands)

    def _other(self, equation: Any, operands: list[Any]) -> Any:
        params, x, result = equation.params, operands[0], equation.outvars[0].aval
        match equation.primitive.name:
            case "reshape" | "squeeze" if not params.get("dimensions") or "new_sizes" not in params:
                return self.node("Reshape", x, _whole(result.shape))
            case "transpose":
                return self.node("Transpose", x, perm=params["permutation"])
            case "concatenate":
                return self.node("Concat", *operands, axis=params["dimension"])
            case "stack":
                axis = _whole([params["axis"]])
                return self.node(
                    "Concat",
                    *(self.node("Unsqueeze", one, axis) for one in operands),
                    axis=params["axis"],
                )
            case "slice":
                rank = len(result.shape)
                bounds = (params["start_indices"], params["limit_indices"], range(rank))
                return self.node(
                    "Slice", x, *map(_whole, (*bounds, params["strides"] or [1] * rank))
                )
            case "broadcast_in_dim":
                sizes = dict(
                    zip(params["broadcast_dimensions"], equation.invars[0].aval.shape, strict=True)
                )
                aligned = _whole([sizes.get(axis, 1) for axis in range(len(result.shape))])
                return self.node("Expand", self.node("Reshape", x, aligned), _whole(result.shape))
            case "convert_element_type":
                return self.node("Cast", x, to=_type(result.dtype))
            case "select_n" if len(operands) == 3 and result.dtype != bool:
                return self.node("Where", x, operands[2], operands[1])
            case "select_n" if len(operands) == 3:  # ONNX Runtime has no Where for truth values
                otherwise = self.node("And", self.node("Not", x), operands[1])
                return self.node("Or", self.node("And", x, operands[2]), otherwise)
            case "ne":
                return self.node("Not", self.node("Equal", *operands))
            case "is_finite":
                return self.node("Less", self.node("Abs", x), np.float32(np.inf))
            case "log1p":
                return self.node("Log", self.node("Add", x, np.float32(1)))
            case "argmax":
                found = self.node("ArgMax", x, axis=params["axes"][0], keepdims=0)
                return self.node("Cast", found, to=_type(result.dtype))
            case "cumsum":
                along = np.int64(params["axis"])
                return self.node("CumSum", x, along, reverse=int(params["reverse"]))
            case "dot_general":
                return self._product(equation, operands)
            case "expm1":
                return self.node("Sub", self.node("Exp", x), np.float32(1))
            case "erfc":
                return self.node("Sub", np.float32(1), self.node("Erf", x))
            case "conv_general_dilated" if {
                *params["lhs_dilation"],
                params["batch_group_count"],
            } == {1}:
                return self._convolution(params, operands)
            case "reduce_window_max" | "reduce_window_sum" if set(params["base_dilation"]) == {1}:
                return self._pooled(equation, x)
            case "scan":
                return self._unrolled(equation, operands)
        raise InputError(
            f"This model uses `{equation.primitive.name}`, which emgjax cannot write as ONNX. "
            "Export it as StableHLO, by a name that ends in .stablehlo."
        )

    def _product(self, equation: Any, operands: list[Any]) -> Tensor:
        summed, batched = equation.params["dimension_numbers"]
        letters = iter(string.ascii_lowercase)
        left, right = ([next(letters) for _ in variable.aval.shape] for variable in equation.invars)
        for a, b in zip((*summed[0], *batched[0]), (*summed[1], *batched[1]), strict=True):
            right[b] = left[a]
        kept = [left[axis] for axis in batched[0]]
        kept += [one for one in left + right if (one in left) != (one in right)]
        return self.node(
            "Einsum", *operands, equation="{},{}->{}".format(*map("".join, (left, right, kept)))
        )

    def _convolution(self, params: Any, operands: list[Any]) -> Tensor:
        axes = params["dimension_numbers"]
        convolved = self.node(
            "Conv",
            self.node("Transpose", operands[0], perm=axes.lhs_spec),
            self.node("Transpose", operands[1], perm=axes.rhs_spec),
            pads=[pair[side] for side in (0, 1) for pair in params["padding"]],
            strides=params["window_strides"],
            dilations=params["rhs_dilation"],
            group=params["feature_group_count"],
        )
        return self.node("Transpose", convolved, perm=np.argsort(axes.out_spec).tolist())

    def _pooled(self, equation: Any, x: Any) -> Tensor:
        """Along one axis after another, by gathering each window. Padding gathers a neutral row."""
        params, shape = equation.params, list(equation.invars[0].aval.shape)
        summed = equation.primitive.name.endswith("sum")
        names = ("window_dimensions", "window_strides", "window_dilation", "padding")
        for axis, (size, stride, gap, pad) in enumerate(zip(*map(params.get, names), strict=True)):
            if (size, stride, *pad) == (1, 1, 0, 0):
                continue
            length, count = shape[axis], equation.outvars[0].aval.shape[axis]
            places = stride * np.arange(count)[:, None] + gap * np.arange(size) - pad[0]
            neutral = np.full(
                (*shape[:axis], 1, *shape[axis + 1 :]), 0 if summed else -np.inf, "f4"
            )
            x = self.node("Concat", x, neutral, axis=axis)
            places = np.where((places >= 0) & (places < length), places, length)
            x, shape[axis] = self.node("Gather", x, places, axis=axis), count
            x = self.node("ReduceSum" if summed else "ReduceMax", x, _whole([axis + 1]), keepdims=0)
        return x

    def _moved(self, equation: Any, operands: list[Any]) -> Any:
        """Does the move on positions instead of values, with position 0 for the padding."""
        aval, others, fill = equation.invars[0].aval, operands[1:], 0
        if equation.primitive.name == "pad":
            fill, others = others[0], [np.int32(0)]
        positions = np.arange(1, math.prod(aval.shape) + 1, dtype=np.int32).reshape(aval.shape)
        params = {
            key: 0 if key == "fill_value" else value for key, value in equation.params.items()
        }
        flat = self.node("Reshape", operands[0], _whole([-1]))
        values = self.node("Concat", np.full(1, fill, aval.dtype), flat, axis=0)
        moved = equation.primitive.bind(positions, *others, **params)
        return jax.tree.map(lambda one: self.node("Gather", values, np.asarray(one)), moved)

    def _unrolled(self, equation: Any, operands: list[Any]) -> list[Any]:
        body, length = equation.params["jaxpr"], equation.params["length"]

        # Sequences have one more axis outside the loop than inside it.
        def whole(outer: Sequence[Any], inner: Sequence[Any]) -> int:
            return sum(o.aval.ndim == i.ndim for o, i in zip(outer, inner, strict=True))

        carried, unsliced = (
            whole(equation.outvars, body.out_avals),
            whole(equation.invars, body.in_avals),
        )
        fixed, carry = operands[: unsliced - carried], operands[unsliced - carried : unsliced]
        rows = {}
        for step in range(length)[:: -1 if equation.params["reverse"] else 1]:
            slices = [
                self.node("Gather", one, np.int64(step)) if isinstance(one, Tensor) else one[step]
                for one in operands[unsliced:]
            ]
            results = self.run(body, [*fixed, *carry, *slices])
            carry = results[:carried]
            rows[step] = [self.node("Unsqueeze", one, _whole([0])) for one in results[carried:]]
        columns = zip(*(rows[step] for step in range(length)), strict=True)
        return [*carry, *(self.node("Concat", *column, axis=0) for column in columns)]


def _whole(numbers: Any) -> np.ndarray:
    return np.array(list(numbers), np.int64)


def _type(dtype: Any) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
