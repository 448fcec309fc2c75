"""The one function of numba's C runtime that kernels call, so that a library needs none of it."""

#: For `array.reshape`, which numba allows only on contiguous arrays. It works out the new strides,
#: from the last axis to the first, if the old ones are in C's order; else it gives 0.
RESHAPE = """
define linkonce_odr i32 @numba_attempt_nocopy_reshape(
    i64 %ndim, ptr %shape, ptr %strides,
    i64 %new_ndim, ptr %new_shape, ptr %new_strides, i64 %itemsize, i32 %is_fortran
) alwaysinline {
start:
    br label %next_old
next_old:
    %left = phi i64 [%ndim, %start], [%axis, %check]
    %step = phi i64 [%itemsize, %start], [%wider, %check]
    %is_in_order = phi i1 [true, %start], [%is_still_in_order, %check]
    %is_checked = icmp eq i64 %left, 0
    br i1 %is_checked, label %next_new, label %check
check:
    %axis = sub i64 %left, 1
    %side_at = getelementptr i64, ptr %shape, i64 %axis
    %side = load i64, ptr %side_at
    %stride_at = getelementptr i64, ptr %strides, i64 %axis
    %stride = load i64, ptr %stride_at
    %wider = mul i64 %step, %side
    %is_single = icmp eq i64 %side, 1
    %is_step = icmp eq i64 %stride, %step
    %fits = or i1 %is_single, %is_step
    %is_still_in_order = and i1 %is_in_order, %fits
    br label %next_old
next_new:
    %new_left = phi i64 [%new_ndim, %next_old], [%new_axis, %fill]
    %new_step = phi i64 [%itemsize, %next_old], [%new_wider, %fill]
    %is_filled = icmp eq i64 %new_left, 0
    br i1 %is_filled, label %end, label %fill
fill:
    %new_axis = sub i64 %new_left, 1
    %new_stride_at = getelementptr i64, ptr %new_strides, i64 %new_axis
    store i64 %new_step, ptr %new_stride_at
    %new_side_at = getelementptr i64, ptr %new_shape, i64 %new_axis
    %new_side = load i64, ptr %new_side_at
    %new_wider = mul i64 %new_step, %new_side
    br label %next_new
end:
    %is_empty = icmp eq i64 %step, 0
    %is_possible = or i1 %is_in_order, %is_empty
    %answer = zext i1 %is_possible to i32
    ret i32 %answer
}
"""
