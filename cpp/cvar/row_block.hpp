#pragma once

#include <optional>

#include "cvar/scenarios.hpp"

namespace seawall {

// A compact copy of some rows, for the many products of an iteration. In float32 they take half the
// time, and are good to six digits.
class RowBlock {
 public:
  // The entries are undefined until each row has been set.
  void reset(Index rows, Index columns, bool is_single);
  void release() { room_ = {}, partial_sums_.clear(); }
  // Entry j of the row becomes values[sources[j]], or zero if that is negative.
  void set_row(Index row, const double* values, const Indices& sources, Index identical);

  Index rows() const { return Index(numbers_.size()); }
  bool is_single() const { return is_single_; }

  Vector times(const Vector& x) const;
  Vector transposed_times(const double* weights) const;
  // Adds A' diag(weights) A to the lower triangle, and leaves the upper one undefined.
  void add_gram(const double* weights, Matrix& H);

 private:
  void add_part(Index first, Index count, const double* weights, Matrix& H) const;
  float* singles() const { return reinterpret_cast<float*>(doubles()); }
  double* doubles() const { return const_cast<double*>(room_.data()); }

  Vector room_;
  Index columns_ = 0, stride_ = 0;
  bool is_single_ = false;
  std::vector<Index> numbers_;
  std::optional<Scenarios> view_;
  std::vector<Matrix> partial_sums_;
};

}  // namespace seawall
