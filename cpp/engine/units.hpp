// The natural size of each weight. Every tolerance is relative to these, so positions in fractions,
// in currency and in shares give the same portfolio.
#pragma once

#include "engine/problem.hpp"

namespace seawall {

class Units {
 public:
  // Reads the size from the limits, the holdings and the terms, unless a `length` is given, and
  // measures every term. Too small a size is noticed and mended, and too large a one may not be, so
  // it takes the smallest for which there is evidence.
  explicit Units(const Problem& problem, double length = 0);

  // The same, for a problem on the same assets that has no rows.
  Units without_rows() const;

  // For each asset, a position as large as the whole portfolio.
  const Vector& of_assets() const { return assets_; }
  const Vector& of_rows() const { return rows_; }
  // A row with one sign on most assets, which says what the portfolio is worth; or -1.
  Index budget_row() const { return budget_row_; }

  // In whole portfolios.
  double size_of(const Vector& x) const { return x.cwiseQuotient(assets_).lpNorm<1>(); }
  void rescale(const Problem& problem, double factor);

  // How many portfolios away the nearest limit is, of those that are too distant to state.
  double nearest_distant_limit(const Problem& problem) const;

 private:
  void choose_proportions(const Region& region);
  double forced_size(const Problem& problem) const;
  double permitted_size(const Problem& problem) const;

  Vector assets_, rows_;
  Index budget_row_ = -1;
};

}  // namespace seawall
