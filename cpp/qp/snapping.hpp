#pragma once

#include "common/types.hpp"

namespace seawall {

// Puts each x[j] on the first of targets(:, j) that is within reach[j]. The first two rows of
// targets are the lower and upper bounds. The variables left loose then make the least move that
// restores row_lower <= rows x <= row_upper, unless that move is large beside `length`.
Vector snap(Vector x, const VectorIn& reach, const RowMatrixIn& targets, const RowMatrixIn& rows,
            const VectorIn& row_lower, const VectorIn& row_upper, double length);

}  // namespace seawall
