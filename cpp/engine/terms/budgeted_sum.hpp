#pragma once

#include "engine/terms/term.hpp"

namespace seawall {

// The most that an adversary gains from moves m with 0 <= m <= room and tiers m <= budgets, where
// a unit move in an asset gains max(0, rising d, -falling d) for d = x - origin. By duality it is
// the least over prices p >= 0 of budgets . p + the sum of room max(0, gain - p . tiers). No entry
// may be negative.
TermPtr make_budgeted_sum(Vector rising, Vector falling, Vector room, RowMatrix tiers,
                          Vector budgets, Vector origin);

}  // namespace seawall
