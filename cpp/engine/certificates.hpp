// Infeasible and unbounded are verdicts on the problem as it was given. A program's own certificate
// only suggests where to look.
#pragma once

#include "engine/search.hpp"

namespace seawall {

// Whether an infeasible program's multipliers prove a conflict with every weight free, and what
// each weight would do against it, as a share of the certificate's scale.
struct Conflict {
  bool is_proved;
  Vector gains;
};
Conflict price_conflict(const Search& search, const Vector& x, const Step& step);

// Minimises the largest excess over any row or cap, as a share of its scale. Unlike the problem
// itself this one always has an interior, so it decides limits that are at the edge of their range.
Outcome minimize_excess(Search& search, const Vector& x);

// The direction within the bounds, of one portfolio's length, that a program's ray suggests.
Vector as_ray(const Search& search, const Vector& direction);
bool keeps_to_limits(const Search& search, const Vector& x, const Vector& ray);
bool descends(const Search& search, const Vector& x, const Vector& ray);

}  // namespace seawall
