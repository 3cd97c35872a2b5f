// The engine behind every portfolio model. A problem is a tree of convex terms over a polyhedron.
// Each round lowers the tree to a small program on the assets and scenarios that matter, solves it,
// and turns its multipliers into a bound on the whole problem.
#pragma once

#include "engine/search.hpp"

namespace seawall {

Outcome minimize(Search& search, const Start* start);

// Solves one problem after another, each from the basis and the free weights of the last.
class Solver {
 public:
  // An empty `near` starts cold.
  Outcome minimize(const Problem& problem, const Settings& settings, Vector near, bool is_close,
                   Stop& stop);

 private:
  Simplex simplex_;
  Indices free_;
  Vector dual_;
};

}  // namespace seawall
