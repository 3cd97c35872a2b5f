// Newton's method on the dual, for factor models. With a price on each factor exposure, row, cap
// and rival, every asset has a closed form, and a step costs one Gram matrix in those few prices.
#pragma once

#include "engine/search.hpp"

namespace seawall {

enum class DualEnd { kUnsuitable, kClosed, kDiverged, kUndecided };

// Like the rounds, it proves nothing by itself: it offers weights and multipliers to the search.
DualEnd solve_dual(Search& search, const Start* start);

}  // namespace seawall
