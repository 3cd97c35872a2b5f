#pragma once

#include "qp/problem.hpp"

namespace seawall {

// The median distance from the origin to the limits that miss it, or 0 if none does.
double typical_length(const Polyhedron& region);

// A copy of a QP whose rows, columns, limits and cost are near 1 (Ruiz, 2001). The factors are
// powers of two, so a variable at a bound is still exactly there when scaled back.
class ScaledQp {
 public:
  explicit ScaledQp(const Qp& original);

  const Qp& qp() const { return qp_; }
  QpSolution scale(QpSolution solution) const;
  QpSolution unscale(QpSolution solution) const;

 private:
  void rescale(const Vector& rows, const Vector& columns);
  void rescale_cost();

  Qp qp_;
  Vector limits_;  // multiplies (A x, x)
  double cost_ = 1;
};

}  // namespace seawall
