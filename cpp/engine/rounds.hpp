// The engine behind every portfolio model. A problem is a tree of convex terms over a polyhedron.
// Each round lowers the tree to a small program on the assets and scenarios that matter, solves it,
// and turns its multipliers into a bound on the whole problem.
#pragma once

#include "engine/search.hpp"

namespace seawall {

Outcome minimize(Search& search, const Start* start);

}  // namespace seawall
