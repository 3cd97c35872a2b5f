// A factorisation of [D L; L' -diag(softness)], for a diagonal D and links L that have many rows
// and few columns. The variables with a firm diagonal are eliminated, and what remains is about the
// size of the links.
#pragma once

#include <vector>

#include "linalg/linalg.hpp"

namespace seawall {

// Whether so few links make this the better way to a Newton step in so many variables.
inline bool are_few_links(Index links, Index variables) { return links + 60 < variables; }

class ArrowFactor {
 public:
  // The matrix need not be diagonal in the bordering variables. The leading links hold the rest of
  // their columns, and have no softness.
  void factor(const Vector& diagonal, const Vector& softness);
  // `g` covers the links after the border.
  void solve(VectorOut f, Vector& g) const;

  RowMatrix links;
  std::vector<Index> bordering;

 private:
  void choose_kept(const Vector& diagonal);

  std::vector<Index> kept_;
  Vector inverse_;
  PivotedLu pivoted_;
};

}  // namespace seawall
