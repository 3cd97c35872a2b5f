#pragma once

#include "engine/search.hpp"

namespace seawall {

// Finds the point and the free weights from which the exact rounds start, by Newton's method where
// that pays. It may prove the optimum on the way.
Vector open_search(Search& search, const Start* start);

}  // namespace seawall
