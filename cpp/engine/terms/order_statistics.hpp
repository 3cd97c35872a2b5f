// Terms whose adversary merely sorts. Duality writes each exactly, as one sum of hinges.
#pragma once

#include "engine/terms/term.hpp"

namespace seawall {

// The sum of the `count` largest of max(0, rising d, -falling d), for d = x - origin. It is the
// least of count t + the sum of max(0, each - t) over t >= 0 (Bertsimas and Sim, 2004).
class LargestSum : public Term {
 public:
  LargestSum(Vector rising, Vector falling, Index count, Vector origin);

  double value(const Vector& x) override { return slopes(x).dot(x - origin_); }
  Support lower(Program& program, Row& row, double weight) override;
  void add_tangent(const Vector& x, double weight, Minorant& total) override;
  void survey(Place, Structure&) const override {}
  const Vector* breakpoint() const override { return &origin_; }

  // A subgradient, which is zero but for the entries that count.
  Vector slopes(const Vector& x) const;

 private:
  Size size_in(const Vector& units) override;
  void add_minorant(const Vector& x, const Vector& slope, std::vector<char> is_used, double spare,
                    double weight, Minorant& total) const;

  Vector rising_, falling_, origin_;
  Index count_;
  // When each weight was last free, by a count of programs.
  Vector last_free_;
};

// The least sum of |rates (x - origin) - basis t| over t, for an orthonormal basis that spans the
// constant vector. It is the largest w . (rates (x - origin)) over -1 <= w <= 1 with w' basis = 0.
class AbsoluteResidual : public Term {
 public:
  AbsoluteResidual(Vector rates, RowMatrix basis, Vector origin);

  double value(const Vector& x) override { return worst(x).cwiseProduct(rates_).dot(x - origin_); }
  Support lower(Program& program, Row& row, double weight) override;
  void add_tangent(const Vector& x, double weight, Minorant& total) override;
  void survey(Place, Structure&) const override {}
  const Vector* breakpoint() const override { return &origin_; }

  // The w that attains the value.
  const Vector& worst(const Vector& x);

 private:
  Size size_in(const Vector& units) override;
  Vector admissible(Vector signs) const;
  Vector regression_signs(const Vector& gains) const;
  void add_minorant(const Vector& x, const Vector& signs, double weight, Minorant& total) const;

  Vector rates_, origin_, known_, worst_;
  RowMatrix basis_;
};

}  // namespace seawall
