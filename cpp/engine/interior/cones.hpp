#pragma once

#include <vector>

#include "common/types.hpp"

namespace seawall {

// The cone of the slacks: `zeros` equalities, `positives` inequalities, then second-order cones,
// with the Nesterov-Todd scaling W for which W z = W^-1 s = lambda.
class Cones {
 public:
  struct SecondOrder {
    Index start, size;
    double eta = 1;
    Vector w;  // W^2 = eta^2 (2 w w' - J), where J = diag(1, -1, ..., -1)
  };

  Cones() = default;
  Cones(Index zeros, Index positives, const std::vector<Index>& second_order_sizes);

  Index size() const { return size_; }
  Index zeros() const { return zeros_; }
  Index curved() const { return size_ - zeros_ - positives_; }
  Index degree() const { return positives_ + Index(second_order_.size()); }
  // z / s for some of the inequalities, by their position among all slacks.
  auto stiffness(Index start, Index count) const { return stiffness_.segment(start, count); }
  const SecondOrder& second_order(Index number) const { return second_order_[number]; }

  void push_inside(Vector& v) const;
  // False if rounding has carried a point to the boundary.
  bool rescale(const Vector& s, const Vector& z);
  // v + W^2 dz. On a second-order cone only the part along its stiff direction is returned,
  // because the rest is exact by construction and could only be computed as noise.
  Vector add_w_squared(Vector v, const Vector& dz) const;
  double w_norm_squared(const Vector& v) const;
  // The right side c of ds + W^2 dz = -c that aims at s o z = target, with Mehrotra's correction
  // for the predictor (ds, dz).
  Vector corrector(const Vector& s, const Vector& z, const Vector& ds, const Vector& dz,
                   double target) const;
  double longest_step(const Vector& v, const Vector& dv) const;

 private:
  Index zeros_ = 0, positives_ = 0, size_ = 0;
  Vector stiffness_;
  std::vector<SecondOrder> second_order_;
};

}  // namespace seawall
