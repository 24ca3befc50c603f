"""Array access and comparisons without Warp's checks, for inner loops. The same line serves CPU and CUDA.

`array[n]` allows negative indices and strides, and `wp.min` handles NaN; in the wind and particle kernels
that is half of all instructions. These take contiguous arrays and indices that are in range.
For the same reason those kernels count with `while`: the compiler cannot unroll or vectorise Warp's `range`.
"""

# mypy: disable-error-code="empty-body"

import warp as wp


@wp.func_native("return array.data[n];")
def get(array: wp.array[float], n: int) -> float: ...


@wp.func_native("return array.data[n];")
def get3(array: wp.array[wp.vec3], n: int) -> wp.vec3: ...


@wp.func_native("return array.data[n];")
def get4(array: wp.array[wp.vec4], n: int) -> wp.vec4: ...


@wp.func_native("array.data[n] = value;")
def put(array: wp.array[float], n: int, value: float) -> None: ...


@wp.func_native("array.data[n] = value;")
def put4(array: wp.array[wp.vec4], n: int, value: wp.vec4) -> None: ...


@wp.func_native("return a < b ? a : b;")
def least(a: float, b: float) -> float: ...


@wp.func_native("return a > b ? a : b;")
def most(a: float, b: float) -> float: ...


@wp.func_native("""
#if !defined(__CUDA_ARCH__)
__builtin_prefetch(array.data + n);
#endif
""")
def prefetch(array: wp.array[wp.vec4], n: int) -> None: ...
