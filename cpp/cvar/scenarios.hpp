#pragma once

#include <vector>

#include "common/types.hpp"
#include "simd/loops.hpp"

namespace seawall {

// A view of the caller's matrix of returns, one scenario a row, in float32 or float64 with any
// strides. It is read in place, and all arithmetic is in float64. One view serves one thread.
class Scenarios {
 public:
  explicit Scenarios(const ScenarioLayout& layout) : layout_(layout) {}

  Index rows() const { return layout_.rows; }
  Index columns() const { return layout_.columns; }

  // Writes each listed row's loss, -row . x. Given `norms`, it also writes the rows' lengths,
  // and then reads every entry, so a NaN or an infinity anywhere shows in them.
  // Returns whether all of them are finite.
  bool losses(const VectorIn& x, RowList list, double* out, float* norms) const;

  // The sum of weights[i] times row list[i]. The list must be explicit, as below. Successive tails
  // share most of their rows, so the last sum is kept and only the differences are read.
  Vector weighted_sum(RowList list, const double* weights);

  RowMatrix gather(RowList list, const IndicesIn& columns) const;

  // Copies row list[i] to row places[i] of the target.
  void copy_rows(RowList list, const Index* places, RowMatrix& target) const;

  // The weighted sum of the outer products of the rows' deviations from their weighted mean.
  Matrix scatter_matrix(RowList list, const VectorIn& weights, const IndicesIn& columns) const;

 private:
  template <class Function>
  void with_data(Function function) const {
    layout_.single_precision ? function(static_cast<const float*>(layout_.data))
                             : function(static_cast<const double*>(layout_.data));
  }
  bool rows_are_contiguous() const { return layout_.column_stride == 1; }

  Vector fresh_sum(RowList list, const double* weights) const;

  struct {
    std::vector<Index> rows;
    std::vector<double> weights;
    Vector sum;
    int updates = 0;
  } last_;
  ScenarioLayout layout_;
};

}  // namespace seawall
