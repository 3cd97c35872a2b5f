#pragma once

#include "engine/search.hpp"

namespace seawall {

// Finds the point and the free weights from which the exact rounds start.
Vector open_search(Search& search, const Start* start);

}  // namespace seawall
