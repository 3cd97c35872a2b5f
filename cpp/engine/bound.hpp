// Lower bounds by weak duality. Any multipliers give an affine function that is below the objective
// at every feasible point. Its least value over the bounds is a lower bound, however inexact the
// multipliers are.
#pragma once

#include "engine/program.hpp"

namespace seawall {

// The Lagrangian at x, and how fast it falls as each weight rises or falls by one of its units:
// minus the reduced costs. A rate is minus infinity where a bound is in the way.
struct Prices {
  double value;
  Vector rising, falling;
  Vector multipliers;  // of the rows, the caps and the bounds

  Vector gains() const { return rising.cwiseMax(falling); }
};

// Without a step it is the objective's tangent. A `weight` of 0 leaves the objective out, which
// prices a certificate of infeasibility.
Prices price(const Problem& problem, const Units& units, const Vector& x, const Step* step,
             double weight = 1);

// The same from the minorant of the objective and the priced caps, with the multipliers of the rows
// and then of the caps.
Prices price_rows(const Problem& problem, const Units& units, const Vector& x, Minorant total,
                  const Vector& multipliers);

// Bounds at least as tight as the region's, which its rows and the caps imply.
struct Box {
  Vector floor, ceiling;
  bool is_empty;  // some bound or row cannot be met even by itself
};
Box implied_box(const Problem& problem, const Units& units);

// The least value of the Lagrangian over the box. `scale` is the Lagrangian's.
double lower_bound(const Box& box, const Units& units, const Vector& x, const Prices& prices,
                   double scale);

}  // namespace seawall
